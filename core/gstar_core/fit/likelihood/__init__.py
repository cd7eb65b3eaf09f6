"""What the likelihood estimators share: Newton's method, and the sums over rows that it works on."""
