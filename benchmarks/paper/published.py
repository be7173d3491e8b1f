"""The figures in the paper's Tables I to III, from CPLEX on its authors' machine."""

# By case: seconds and boundaries for Traditional, Proposed-nPrl and Proposed-Prl.
TABLE_I = {
    1: {"full": ("0.96", 28), "milp": ("8.30", 4), "parts": ("1.01", 7)},
    2: {"full": ("10.21", 85), "milp": ("28.87", 3), "parts": ("13.20", 6)},
    3: {"full": ("135.23", 164), "milp": ("76.61", 5), "parts": ("13.44", 8)},
    4: {"full": ("385.82", 201), "milp": ("17.05", 2), "parts": ("12.61", 7)},
    5: {"full": ("7248.70\\*", 236), "milp": ("65.91", 3), "parts": ("15.70", 6)},
}

# By number of points: seconds and iterations for Cases 1 to 5.
TABLE_II = {
    100: [(0.3519, 3), (2.5594, 2), (3.3674, 3), (2.5773, 2), (3.08, 2)],
    250: [(1.6292, 3), (11.8062, 3), (13.1893, 4), (6.9539, 2), (11.4667, 3)],
    500: [(8.3078, 4), (29.378, 3), (77.4564, 5), (17.7509, 2), (66.6867, 3)],
    1000: [(21.9656, 4), (247.71, 4), (767.2768, 8), (132.5405, 2), (667.5517, 5)],
}

# Seconds, boundaries, enclosed points, infeasible ones, their rate, and the mean violation.
TABLE_III = {
    "Paper: Trad-DR": ["180\\*", 56, 500, 52, "10.40%", "0.0972 (no unit given)"],
    "Paper: Proposed-DR": ["65.91", 3, 449, 1, "0.67%", "7.13e-06 (no unit given)"],
}
TRADITIONAL_BOUNDARIES_IN_TIME = 56
