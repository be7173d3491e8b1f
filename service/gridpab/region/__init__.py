"""Which points lie in the dispatchable region, and the boundaries that the others cross."""
