"""The search over subsets behind `prediction_variation`."""
