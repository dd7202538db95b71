"""Copy numbers at a given scale: a profile for each pool of cells, then each cell against its profile."""
