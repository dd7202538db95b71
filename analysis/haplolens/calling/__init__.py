"""From counts to copy numbers: the shared stages, and the methods joint, chisel and signals."""
