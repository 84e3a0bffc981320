"""Synthetic live updates."""

from dataclasses import replace
from datetime import timedelta
from functools import cache

import numpy as np

from benchmarks.solutions import make_solution
from ionocore.findings import Finding
from ionocore.products import Roti, Update

ROTI = Roti(*np.array([[0.0, 900], [2.5, -5], [-50, 10], [0.1, 2.3]]), np.array([3, 8]))


@cache
def make_update(issued, offsets=(0,), **options):
    """Its observations end ten minutes before it is issued. ``offsets`` counts its days from that of issue."""
    options = {"seed": 1 + issued.hour, "product_class": "rapid", "stations": 2, "degree": 2} | options
    days = (make_solution(issued.date() + timedelta(days=offset), **options) for offset in offsets)
    warning = Finding("ALGO", "its last hour is missing", "observations", "notice")
    return Update(
        issued, issued - timedelta(minutes=10), tuple(replace(day, roti=ROTI) for day in days), (warning,)
    )
