"""Frames, the mapping function, harmonics and the background."""
