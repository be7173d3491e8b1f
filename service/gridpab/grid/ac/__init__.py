"""AC flows: the power flow, its linearisation, and the flows after each contingency."""
