"""Recent accounts, read from a table or a decision log, with their scores and outcomes."""
