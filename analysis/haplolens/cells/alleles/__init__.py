"""Phasing, and the hidden Markov model over pairs of haplotypes."""
