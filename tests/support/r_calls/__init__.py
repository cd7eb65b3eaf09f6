"""Seeded random R calls, what R prints for them, and how gstar's answers compare."""
