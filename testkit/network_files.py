"""Small MATPOWER and PSS/E cases with one of everything, as text that tests can rewrite."""

CASE = """\
function mpc = four_buses
% It's a comment with a bracket ] and mpc.bus = [1 2 3];
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 0 1 1.1 0.9;
    20 2 50 0 0 0 1 1 0 0 1 1.1 0.9;
    35 1 120 0 4 0 1 1 0 0 1 1.1 0.9;
    40 1 80 0 0 0 1 1 0 0 1 1.1 0.9;
    50 4 9 0 0 0 1 1 0 0 1 1.1 0.9;
];
mpc.gen = [
    10 134 0 0 0 1 100 1 300 20;
    20 80 0 0 0 1 100 1 200 0;
    40 40 0 0 0 1 100 1 100 0;
    40 55 0 0 0 1 100 0 100 0;
];
mpc.branch = [
    10 20 0 0.1 0 150 0 180 0 0 1 -360 360;
    20 35 0 0.2 0 100 0 0 1.05 0 1 -360 360;
    10 35 0 0.25 0 120 0 0 1 -2.5 1 -360 360;
    35 40 0 -0.05 0 0 0 0 0 0 1 -360 360;
    10 40 0 0.3 0 90 0 0 0 0 1 -360 360;
    10 40 0 0.3 0 90 0 0 0 0 0 -360 360;
    40 50 0 0.3 0 90 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0.01 20 5 0 0 0;
    1 0 0 3 0 0 50 500 200 5000;
    2 0 0 1 7 0 0 0 0 0;
    2 0 0 2 12 0 0 0 0 0;
];
mpc.bus_name = {
    'Zürich';
    'St John''s';
    '50% tap; {x]';
    'Dock ...';
    'Spare';
};
mpc.gen_name = {
    'Coal 1' 'ST' 'Coal';
    'Gas 1' 'CT' 'NG';
    'Ridge' 'WT' 'Wind';
    'Cell' 'BA' 'Storage';
};
"""
RAW = """\
0, 100.0, 33, 0, 0, 50.0 / made for tests
five buses
with one of each element
1,'NORTH',400.0,3,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
2,'SOUTH',400.0,2,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
3,'EAST',220.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
4,'WEST',220.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
5,'TERTIARY',0.0,1,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
6,'SPARE',220.0,4,1,1,1,1.0,0.0,1.1,0.9,1.1,0.9
0 / END OF BUS DATA, BEGIN LOAD DATA
3,'1 ',1,1,1,200.0,0.0,10.0,0.0,5.0,0.0,1,1,0
4,'1 ',1,1,1,100.0,0.0,0.0,0.0,0.0,0.0,1,1,0
4,'2 ',0,1,1,70.0,0.0,0.0,0.0,0.0,0.0,1,1,0
5,'1 ',1,1,1,20.0,0.0,0.0,0.0,0.0,0.0,1,1,0
6,'1 ',1,1,1,9.0,0.0,0.0,0.0,0.0,0.0,1,1,0
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
4,'1 ',1,3.0,20.0
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1 ',200.0,0.0,99.0,-99.0,1.0,0,100.0,0.0,1.0,0.0,0.0,1.0,1,100.0,500.0,50.0,1,1.0
2,'W ',120.0,0.0,99.0,-99.0,1.0,0,100.0,0.0,1.0,0.0,0.0,1.0,1,100.0,300.0,0.0,1,1.0,0,1,0,1,0,1,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'1 ',0.001,0.02,0.0,300.0,330.0,360.0,0.0,0.0,0.0,0.0,1,1,0.0,1,1.0
1,2,'2 ',0.001,0.02,0.0,300.0,330.0,360.0,0.0,0.0,0.0,0.0,0,1,0.0,1,1.0
3,4,'1 ',0.001,0.05,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,1,1,0.0,1,1.0
4,6,'1 ',0.001,0.05,0.0,0.0,0.0,0.0,0.0,0.0,0.0,0.0,1,1,0.0,1,1.0
2,3,'1 ',0.02,0.25,0.0,90.0,0.0,0.0,0.0,0.0,0.0,0.0,1,1,0.0,1,1.0
0 / END OF BRANCH DATA, BEGIN TRANSFORMER DATA
1,3,0,'1 ',1,1,1,0.0,0.0,2,'SHIFTER',1,1,1.0
0.0,0.04,100.0
1.05,0.0,3.0,250.0,260.0,270.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
0.98,0.0
2,4,5,'1 ',1,1,1,0.0,0.0,2,'AUTO',1,1,1.0
0.0,0.05,100.0,0.0,0.09,100.0,0.0,0.12,100.0,1.0,0.0
1.02,0.0,0.0,200.0,210.0,220.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
1.0,0.0,-2.0,190.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
1.0,0.0,0.0,40.0,0.0,0.0,0,0,1.1,0.9,1.1,0.9,33,0,0.0,0.0,0.0
0 / END OF TRANSFORMER DATA, BEGIN AREA DATA
0 / END OF AREA DATA, BEGIN TWO-TERMINAL DC DATA
'LINK',1,5.0,30.0,500.0,0.0,0.0,0.0,'I',0.0,20,1.0
1,2,25.0,5.0,0.0,10.0,400.0,0.5,1.0,1.5,0.5,0.00625,0,0,0,'1',0.0
4,2,25.0,15.0,0.0,10.0,220.0,0.9,1.0,1.5,0.5,0.00625,0,0,0,'1',0.0
0 / END OF TWO-TERMINAL DC DATA, BEGIN VSC DC LINE DATA
0 / END OF VSC DC LINE DATA, BEGIN IMPEDANCE CORRECTION DATA
0 / END OF IMPEDANCE CORRECTION DATA, BEGIN MULTI-TERMINAL DC DATA
0 / END OF MULTI-TERMINAL DC DATA, BEGIN MULTI-SECTION LINE DATA
0 / END OF MULTI-SECTION LINE DATA, BEGIN ZONE DATA
0 / END OF ZONE DATA, BEGIN INTER-AREA TRANSFER DATA
0 / END OF INTER-AREA TRANSFER DATA, BEGIN OWNER DATA
0 / END OF OWNER DATA, BEGIN FACTS DEVICE DATA
0 / END OF FACTS DEVICE DATA, BEGIN SWITCHED SHUNT DATA
0 / END OF SWITCHED SHUNT DATA, BEGIN GNE DATA
0 / END OF GNE DATA, BEGIN INDUCTION MACHINE DATA
0 / END OF INDUCTION MACHINE DATA
Q
"""


def written(folder, text=CASE, name="case.m", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def rewritten(old, new, text=CASE):
    assert old in text
    return text.replace(old, new, 1)
