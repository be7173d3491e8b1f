"""A point strictly inside the region, from which rays are shot. The forecast need not be one."""
