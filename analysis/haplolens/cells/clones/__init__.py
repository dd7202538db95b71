"""Clones, their profiles and their history."""
