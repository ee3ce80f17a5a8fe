"""What would pass: the fewest and smallest changes that take an account to its cutoff."""
