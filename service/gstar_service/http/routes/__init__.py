"""The HTTP routes. They move bytes and wait; the calculators do the work."""
