"""Files of trees, profiles and SNVs."""
