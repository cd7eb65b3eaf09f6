"""What an analysis refuses before it reads a row, for those analyses to which another's warning may send the user."""
