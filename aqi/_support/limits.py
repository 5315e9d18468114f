"""Sizes past which input is refused before anything is allocated. docs/limits.md explains them."""

MAX_SLOT = 2**62
MAX_WINDOW = 1_000_000
MAX_PACKET_SIZE = 1_000_000
MAX_SUB_PACKETS = 100_000_000
MAX_TABLE_ENTRIES = 200_000_000
MAX_ROWS = 20_000_000
MAX_FILE_BYTES = 2 * 2**30
MAX_NESTING = 32
MAX_SWEEP_POINTS = 100_000
