"""Clone trees, the events on their branches, and the SNVs that support them."""
