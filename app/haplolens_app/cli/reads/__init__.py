"""The commands that take reads and make no calls."""
