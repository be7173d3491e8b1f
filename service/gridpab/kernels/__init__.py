"""The innermost loops, in C. They are compiled when gridpab is installed."""
