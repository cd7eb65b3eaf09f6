"""From bytes to the estimation sample."""
