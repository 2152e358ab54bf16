"""Moves that split, merge and remove components."""
