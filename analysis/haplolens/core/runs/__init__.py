"""The run folder and its curation log, for every kind of run."""
