"""Sizes past which input is refused before anything is allocated. docs/limits.md explains them."""

MAX_SLOT = 2**62
# A lower gain counts as this one, since its reciprocal is a factor on every energy and must be finite.
LEAST_GAIN = 1e-300
MAX_WINDOW = 1_000_000
MAX_PACKET_SIZE = 1_000_000
MAX_SUB_PACKETS = 100_000_000
MAX_TABLE_ENTRIES = 200_000_000
MAX_BUSY_SLOTS = 50_000_000
MAX_ROWS = 20_000_000
MAX_FILE_BYTES = 2 * 2**30
MAX_NESTING = 32
MAX_SWEEP_POINTS = 100_000
