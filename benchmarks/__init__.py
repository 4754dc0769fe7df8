"""Speed and memory, measured on real servers and real role processes. docs/performance.md has the method."""
