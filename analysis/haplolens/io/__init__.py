"""One module per file format, and the run folder. The only code that touches files."""
