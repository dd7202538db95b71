"""Clones in the stored bins: events that are narrower than the bins in which single cells are called."""
