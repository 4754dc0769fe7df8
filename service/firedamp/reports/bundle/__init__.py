"""The audit bundle. Nothing in this package needs a server."""
