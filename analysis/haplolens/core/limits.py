"""The largest inputs that are accepted. Each is well above real use, and stops a broken file early."""

MAX_CELLS = 200_000
MAX_BINS = 1_000_000
MAX_MATRIX = 2_000_000_000  # cells x bins: 8 GB of depth alone
MAX_LINE_BYTES = 4 * 2**20  # a row may list every cell of a sample
MAX_UPLOAD_BYTES = 2 * 2**30
MAX_INFLATION = 200  # count tables shrink 4 to 30 times under gzip, a bomb about 1,000 times
INFLATION_GRACE_BYTES = 64 * 2**20  # below this size any ratio is harmless
MAX_SHEET_BYTES = 256 * 2**20  # an unpacked .xlsx
LOWEST_PLOIDY, HIGHEST_PLOIDY = 0.8, 16.0
