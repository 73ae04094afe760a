"""Turn a model into compiled step, jump and sensor functions, and run many paths of it."""
