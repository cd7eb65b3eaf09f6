"""One module per endpoint, from request to result."""
