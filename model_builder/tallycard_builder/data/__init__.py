"""From a table to accounts: their outcomes, their columns and their samples."""
