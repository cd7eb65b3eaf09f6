"""The steps that analyses share."""
