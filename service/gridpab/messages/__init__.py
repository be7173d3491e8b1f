"""Every message, defined once as a typed class."""
