"""The files of other programs: matrices, a file for each cell, Cell Ranger DNA, and SNP matrices."""
