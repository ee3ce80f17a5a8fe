"""How a card treats the groups of each protected column."""
