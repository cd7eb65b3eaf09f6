"""`audit`: every regression of a paper, with its printed result beside the one to trust."""
