"""What every subject shares: the genome, counts, settings, errors and work."""
