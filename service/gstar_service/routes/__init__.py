"""The HTTP routes. They move bytes and wait; `operations.py` does the work."""
