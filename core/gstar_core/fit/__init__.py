"""Estimators. Each ends in one frozen Fit: estimates, bread and scores."""
