"""The cost that a fit minimises, and its coordinates."""
