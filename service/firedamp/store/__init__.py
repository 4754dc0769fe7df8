"""The tables and every SQL statement. Functions take a connection; the caller owns the transaction."""
