"""Somatic SNVs as an independent check of a tree (CHISEL's Methods 11 and 12) and of the calls (SIGNALS')."""
