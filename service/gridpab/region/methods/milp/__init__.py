"""Method `milp`: the paper's progressive search."""
