"""From fitted models to a card: points, cutoffs, buckets and input fields."""
