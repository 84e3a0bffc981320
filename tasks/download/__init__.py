"""Finds, downloads and caches a day's input files. The way in is ``inputs.Inputs``."""
