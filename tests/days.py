"""The tests solve a folder's day as the benchmarks do."""

from benchmarks.days import Arcs, arcs_of, difference_tecu, rms

__all__ = ["Arcs", "arcs_of", "difference_tecu", "rms"]
