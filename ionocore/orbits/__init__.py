"""Satellite positions from precise or broadcast orbits."""
