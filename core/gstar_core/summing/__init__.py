"""Sums a stream of rows within cells, as a stage of a plan, where a request allows it (large-data.md)."""
