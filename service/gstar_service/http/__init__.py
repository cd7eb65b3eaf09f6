"""The HTTP edge: it checks keys, moves bytes and waits for jobs, and computes nothing."""
