"""A single-cell result as files for other programs."""
