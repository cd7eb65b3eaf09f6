"""Follows a do-file far enough to know its regressions and their data. What it cannot follow becomes unknown."""
