"""Single-cell RNA beside the DNA."""
