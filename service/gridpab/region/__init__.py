"""The dispatchable region: its constraints, LP oracles and the three search methods."""
