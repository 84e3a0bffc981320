"""Comparisons with other centres, dSTEC and the report."""
