"""A base point under AC flows: what holds the voltages, and ratings that are circles."""
