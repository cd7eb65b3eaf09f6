"""Stata's estimation commands."""
