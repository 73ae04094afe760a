"""Routes, wire formats, metrics, dashboard, commands and settings."""
