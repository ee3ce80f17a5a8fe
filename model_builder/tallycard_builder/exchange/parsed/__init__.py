"""A card as a file states it, and its assembly into a checked `Card`."""
