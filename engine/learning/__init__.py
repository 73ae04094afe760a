"""Learn a model from history, and test it there."""
