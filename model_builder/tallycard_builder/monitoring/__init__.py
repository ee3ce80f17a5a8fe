"""A card after its build: monitoring, comparing and recalibrating."""
