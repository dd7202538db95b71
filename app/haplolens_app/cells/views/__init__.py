"""Its tabs."""
