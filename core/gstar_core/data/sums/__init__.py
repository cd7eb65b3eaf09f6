"""Sums within cells in place of rows, and the few made-up rows that have the same sums (large-data.md)."""
