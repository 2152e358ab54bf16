"""Steps on an objective, and rough fits that take a few of them."""
