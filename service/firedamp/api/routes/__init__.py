"""One module for each domain, with its `router`. Paths are written in full, and no module imports another."""
