"""What is derived from a region: do-not-exceed limits, advice and confidence."""
