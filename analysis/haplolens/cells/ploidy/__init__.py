"""Which scale makes depth and imbalance whole copy numbers."""
