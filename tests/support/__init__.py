"""Real gstar processes for tests and benchmarks."""
