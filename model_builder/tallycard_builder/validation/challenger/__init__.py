"""The CART challenger: a classification tree, measured beside the card."""
