"""Decisions made by hand: what deserves a look, the evidence for each choice, and replaying the edits."""
