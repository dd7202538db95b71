"""The hidden Markov model that calls copies, for a cell or for a pool of cells, one chromosome at a time.

Equation numbers refer to "The model" in docs/methods.md.
"""
