"""Formulas, subsets and hypotheses: from a user's text to columns and restrictions. Nothing is executed."""
