function mpc = six_bus
% A made-up 230 kV grid: wind and coal in the north, the load in the south.
mpc.version = '2';
mpc.baseMVA = 100;

%	bus	type	Pd	Qd	Gs	Bs	area	Vm	Va	baseKV	zone	Vmax	Vmin
mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.1	0.9;
	2	2	40	0	0	0	1	1	0	230	1	1.1	0.9;
	3	2	60	0	0	0	1	1	0	230	1	1.1	0.9;
	4	2	120	0	0	0	1	1	0	230	1	1.1	0.9;
	5	1	260	0	0	0	1	1	0	230	1	1.1	0.9;
	6	2	140	0	0	0	1	1	0	230	1	1.1	0.9;
];

%	bus	Pg	Qg	Qmax	Qmin	Vg	mBase	status	Pmax	Pmin
mpc.gen = [
	1	190	0	0	0	1	100	1	250	100;
	4	110	0	0	0	1	100	1	160	0;
	6	90	0	0	0	1	100	1	200	40;
	2	130	0	0	0	1	100	1	240	0;
	3	100	0	0	0	1	100	1	200	0;
];

%	from	to	r	x	b	rateA	rateB	rateC	ratio	angle	status	angmin	angmax
mpc.branch = [
	1	2	0	0.06	0	200	200	260	0	0	1	-360	360;
	1	3	0	0.08	0	200	200	260	0	0	1	-360	360;
	1	4	0	0.10	0	200	200	300	0	0	1	-360	360;
	2	5	0	0.09	0	155	155	300	0	0	1	-360	360;
	3	6	0	0.11	0	115	115	200	0	0	1	-360	360;
	4	5	0	0.07	0	200	200	280	0	0	1	-360	360;
	5	6	0	0.08	0	150	150	200	0	0	1	-360	360;
];

mpc.bus_name = {'North'; 'Ridge'; 'Coast'; 'Dam'; 'City'; 'Harbour'};
mpc.gen_name = {'Coal'; 'Hydro'; 'Gas'; 'Ridge wind'; 'Coast wind'};
