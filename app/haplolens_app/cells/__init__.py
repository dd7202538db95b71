"""A single-cell run in the page and in reports."""
