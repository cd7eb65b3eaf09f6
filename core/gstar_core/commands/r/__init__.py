"""R's estimation calls."""
