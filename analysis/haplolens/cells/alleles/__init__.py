"""Allele counts: the phase of haplotype blocks, and imbalance with and without that phase."""
