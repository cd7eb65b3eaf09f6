"""`power`: what a cluster-randomized trial can detect, before it is run."""
