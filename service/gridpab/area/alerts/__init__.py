"""The kinds of alert, and a rule for each."""
