"""Calibrated TEC of one station, from its observation files and an archived day."""
