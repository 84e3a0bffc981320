"""A synthetic day, written as real files."""
