"""Passes over the rows: the general one, and its short cuts."""
