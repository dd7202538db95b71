"""`joint`, the default caller. `steps.py` is the place to start."""
