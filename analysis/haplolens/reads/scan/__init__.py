"""The pass over the reads, and the merging of its tallies."""
