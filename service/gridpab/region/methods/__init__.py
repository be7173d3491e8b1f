"""The ways to choose boundaries: `facets`, `milp` and `full`."""
