"""The fit of ReMixT's model. `search.py` is the place to start."""
