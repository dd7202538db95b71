"""Several patients' runs, side by side."""
