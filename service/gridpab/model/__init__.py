"""A base point on a network, as the paper's equations (2)-(6)."""
