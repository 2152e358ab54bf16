"""The last leg of a fit, on all rows."""
