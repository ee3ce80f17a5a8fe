"""Less discriminatory alternatives to a card. Start at `frontier.py`."""
