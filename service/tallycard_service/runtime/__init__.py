"""What a worker holds between requests: its models, its counts and its decision log."""
