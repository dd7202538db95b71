"""Whole genomes of single cells: from counts to calls, clones and a stored run."""
