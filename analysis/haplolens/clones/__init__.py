"""Clones, their consensus profiles and the order of cells."""
