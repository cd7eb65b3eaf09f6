"""Cluster-robust inference as a library."""
