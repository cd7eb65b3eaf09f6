"""`table`: several models side by side, as a paper shows them."""
