"""switchback."""
