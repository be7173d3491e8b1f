"""The DC network model: topology, shift factors and outage factors."""
