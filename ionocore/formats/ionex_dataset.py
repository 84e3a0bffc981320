"""An IONEX file as an xarray dataset."""

import os
from pathlib import Path

import numpy as np
import xarray

from ionocore.formats.ionex import parse_ionex


def read_ionex(path: str | os.PathLike[str]) -> xarray.Dataset:
    """Read an IONEX file, compressed or not. Raises ``FormatError`` if it is damaged or something else.

    ``vtec`` and ``vtec_rms`` are in TECU over (time, lat, lon), NaN where the file has no value. ``dcb`` and
    ``dcb_rms`` are in nanoseconds over ``bias``, whose labels are a satellite (``G01``) or a station
    (``ALGO``); the coordinates ``system`` and ``pair`` say which signals each is for.
    """
    ionex = parse_ionex(Path(path).read_bytes(), os.fspath(path))
    maps, biases = ionex.maps, ionex.biases
    cube = ("time", "lat", "lon")
    rms_tecu = np.full_like(maps.vtec_tecu, np.nan) if maps.rms_tecu is None else maps.rms_tecu
    return xarray.Dataset(
        {
            "vtec": (cube, maps.vtec_tecu, {"units": "TECU", "long_name": "vertical total electron content"}),
            "vtec_rms": (cube, rms_tecu, {"units": "TECU", "long_name": "RMS error of vtec"}),
            "dcb": ("bias", np.array([bias.value_ns for bias in biases]), {"units": "ns"}),
            "dcb_rms": ("bias", np.array([bias.sigma_ns for bias in biases]), {"units": "ns"}),
        },
        coords={
            "time": maps.epochs.astype("datetime64[ns]"),
            "lat": ("lat", maps.lat_deg, {"units": "degrees_north"}),
            "lon": ("lon", maps.lon_deg, {"units": "degrees_east"}),
            "bias": np.array([bias.prn or bias.station for bias in biases], str),
            "system": ("bias", np.array([bias.system for bias in biases], str)),
            "pair": ("bias", np.array([bias.pair for bias in biases], str)),
        },
        attrs={"agency": ionex.agency, "product_class": ionex.product_class, "height_km": maps.height_km},
    )
