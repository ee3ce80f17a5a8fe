"""The stability, performance and override reports of one card."""
