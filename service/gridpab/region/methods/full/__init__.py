"""Method `full`: the whole region, without the data."""
