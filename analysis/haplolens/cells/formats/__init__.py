"""Count tables in, and results out."""
