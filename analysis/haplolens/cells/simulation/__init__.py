"""Simulated tumours, for the demo, the sample data and the tests."""
