"""Two cards on the same accounts."""
