"""The running service: broker, store, workers, metrics and HTTP."""
