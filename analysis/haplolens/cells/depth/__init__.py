"""From reads per bin to depth against the normal genome, and its noise."""
