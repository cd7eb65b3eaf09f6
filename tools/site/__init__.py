"""Builds the manual's site from docs/. It imports nothing of gstar, so it can run while a wheel is built."""
