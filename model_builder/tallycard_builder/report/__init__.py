"""The HTML pages and their charts. They draw results, and compute none."""
