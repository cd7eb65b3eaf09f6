"""Requests and results: the contract."""
