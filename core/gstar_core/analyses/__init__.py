"""One module for each endpoint: what it refuses, which methods it runs, and its result."""
