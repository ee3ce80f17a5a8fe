"""A card's odds, refitted on recent outcomes in the same bins."""
