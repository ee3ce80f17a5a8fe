"""A finished card's metrics, traffic lights and findings."""
