"""The limits on a file of readings. Below them it is streamed; past them it is refused."""

MAX_FILE_BYTES = 2 << 30
"""On disk, and again after unpacking."""

MAX_LINE_CHARS = 4 << 20
MAX_COLUMNS = 200_000
MAX_NODES = 20_000
MAX_CELLS = 250_000_000
"""Nodes times rounds. Each takes 8 bytes of temporary disk."""

MAX_KEYED_ROUNDS = 5_000_000
"""Distinct values of a round column, which are sorted in memory."""

MAX_HELD_BYTES = 32 << 20
"""What cannot be streamed: a JSON document, or the texts of a workbook."""

BATCH_CELLS = 20_000
"""How many cells are converted at once. This sets the memory in use."""
