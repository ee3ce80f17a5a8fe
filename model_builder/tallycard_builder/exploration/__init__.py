"""What the data holds, before a card is built on it."""
