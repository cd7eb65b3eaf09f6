"""Variances, tests and simulations: arrays in, frozen records out."""
