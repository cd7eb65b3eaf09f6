"""The estimation sample: which rows count, their weights, and a panel's periods."""
