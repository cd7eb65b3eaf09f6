"""One fitted model, what is checked before it is fitted, and what can be read off it."""
