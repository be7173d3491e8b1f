"""The public Solver, and what it keeps warm between calls."""
