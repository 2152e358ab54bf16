"""The distribution of a row, given its component."""
