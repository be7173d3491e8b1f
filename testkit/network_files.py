"""A small MATPOWER case with one of everything, as text that tests can rewrite."""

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


def written(folder, text=CASE, name="case.m", encoding="utf-8"):
    path = folder / name
    path.write_bytes(text.encode(encoding))
    return path


def rewritten(old, new, text=CASE):
    assert old in text
    return text.replace(old, new, 1)
