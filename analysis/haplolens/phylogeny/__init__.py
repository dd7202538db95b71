"""Trees of copy-number profiles, their events, and the SNVs that support them."""
