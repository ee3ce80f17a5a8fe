"""A card being developed, edit by edit. Start at `draft.py`."""
