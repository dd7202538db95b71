"""Decisions made by hand: what deserves a look, the evidence, and replaying the edits."""
