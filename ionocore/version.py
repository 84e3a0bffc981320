"""The version of the distribution, recorded with every solution."""

__version__ = "1.2.0"
