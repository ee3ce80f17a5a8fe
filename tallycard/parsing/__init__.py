"""Text, numbers and single values, read as people write them."""
