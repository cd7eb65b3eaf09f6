"""The calls that the API makes to other hosts. It reaches only those that the operator lists."""
