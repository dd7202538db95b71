"""The Data tab of a single-cell run: quality, the reference and the samples."""
