"""Reads and phased SNPs to counts."""
