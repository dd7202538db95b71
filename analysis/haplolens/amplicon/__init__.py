"""COMPASS (Sollier et al. 2023): one tree of SNVs and copy-number events from an amplicon panel."""
