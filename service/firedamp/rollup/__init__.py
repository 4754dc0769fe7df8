"""The worker that keeps rollups and running totals, and reading what it keeps."""
