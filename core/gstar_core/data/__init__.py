"""Tables: files read into Arrow, their labels, and rows sorted into groups."""
