"""From a card to a version on disk."""
