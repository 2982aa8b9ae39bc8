"""Limits on input, far above real use. Past one, a file is refused before it can fill the memory or the disk."""

MAX_TERMINALS = 20_000
MAX_COLUMNS = 200_000
MIN_RATE, MAX_RATE = 1, 1_000  # frames a second
MAX_LINE_BYTES = 8 * 2**20
MAX_UNPACKED_BYTES = 2**40
MAX_PACKING_RATIO = 500  # PMU exports pack 3 to 30 times
MAX_SPREADSHEET_BYTES = 2 * 2**30  # unpacked; a sheet is held in memory
MAX_RECORDING_BYTES = 8 * 2**30  # what `read` holds in memory; ingest has no such limit
MAX_YEARS_FROM_ARCHIVE = 19  # just short of a GPS week rollover
