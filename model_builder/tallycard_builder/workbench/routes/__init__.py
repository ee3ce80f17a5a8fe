"""The workbench's HTTP handlers. They serve its own pages, and are no public API."""
