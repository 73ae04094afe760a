"""The mathematics, the store and the worker."""
