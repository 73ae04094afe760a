"""Belief -> life distribution -> decisions."""
