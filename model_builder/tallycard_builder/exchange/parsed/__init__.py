"""A card as a file states it, and its assembly into a sound card."""
