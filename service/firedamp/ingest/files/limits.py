"""What the file reader refuses. A site-year (20 channels at two minutes) is about 35 MB of wide CSV."""

MB = 1024 * 1024

FILE_BYTES = 4096 * MB
"""After decompression."""
EXPANSION = 500
"""How many times its size a gzip or zip file may unpack to, once past `SMALL_BYTES`. Readings reach 5 to 50."""
SMALL_BYTES = 16 * MB
LINE_CHARACTERS = 256 * 1024
COLUMNS = 5000
HEAD_ROWS = 1200
"""The header and the first data must lie within this many rows."""
WORKBOOK_BYTES = 512 * MB
"""After decompression."""
WORKBOOK_TABLES_BYTES = 64 * MB
"""The shared texts and styles of a workbook, which cannot be streamed."""
XLS_BYTES = 32 * MB
"""The old binary format is read in one piece."""
ZIP_FILES = 10_000
SHEETS = 200
SHEET_ROWS = 1_048_576
IDLE_ROWS = 2 * SHEET_ROWS
"""Empty rows, and likewise comments. A spreadsheet may save a whole sheet of them."""
UNREADABLE = 100_000
REPEATED_HOUR_ROWS = 1_000_000
RECORDS = 10_000
RECORD_CELLS = 1_000_000
