"""Sizes past which a file is refused. All are far above real use."""

LINE_LENGTH = 2_000_000
COLUMNS = 50_000
LINES_ABOVE_HEADER = 100

# Bytes, for a file that is held whole.
UNPACKED_SIZE = 8 * 2**30
# Tables pack to about a tenth of their size. The ratio is judged only past PACKING_ALLOWANCE.
PACKING_RATIO = 300
PACKING_ALLOWANCE = 64 * 2**20
