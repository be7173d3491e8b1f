"""Output limits for each plant within which every point is inside."""
