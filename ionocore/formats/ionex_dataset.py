"""An IONEX file as an xarray dataset."""

import os
from pathlib import Path

import numpy as np
import xarray

from ionocore.formats.ionex import Ionex, parse_ionex
from ionocore.products import Bias


def read_ionex(path: str | os.PathLike[str]) -> xarray.Dataset:
    """Return the maps and code biases of an IONEX file.

    Parameters
    ----------
    path
        The file, plain or compressed; ``~`` is the home folder. Files of one grid may be joined end to end.

    Returns
    -------
    xarray.Dataset
        ``vtec`` and ``vtec_rms`` are in TECU over (time, lat, lon), and NaN where the file has no value.
        Latitudes are geocentric and run from north to south. Longitudes run from west to east over the
        file's own range, usually -180 to 180 degrees. Times are the file's: IONEX calls them UT, and
        ionogim's files are in GPS time.

        ``dcb`` and ``dcb_rms`` are in nanoseconds over ``bias``, and the coordinates ``system`` and ``pair``
        name each one's signals. The labels are unique: ``G01`` for a satellite, ``ALGO`` for a station's
        GPS bias, and ``ALGO R`` for its bias in another system, here GLONASS. A second bias of the same
        owner has its pair added (``G01 C1W-C1C``), and one from a later part of a joined file its day.

        The attribute ``warnings`` has a line for anything that was left out. A forecast or a live update also
        has ``notice``, which says so.

    Raises
    ------
    FormatError
        If the file is damaged, cut off, or not single-layer IONEX.
    OSError
        If the file cannot be opened.

    Examples
    --------
    >>> maps = ionocore.read_ionex("IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz")
    >>> maps.vtec.dims, maps.vtec.units
    (('time', 'lat', 'lon'), 'TECU')
    >>> str(maps.pair.sel(bias="G01").values)
    'C1W-C2W'
    """
    ionex = parse_ionex(Path(path).expanduser().read_bytes(), os.fspath(path))
    maps, labelled = ionex.maps, _labelled(ionex)
    biases = labelled.values()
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
            "bias": np.array(list(labelled), str),
            "system": ("bias", np.array([bias.system for bias in biases], str)),
            "pair": ("bias", np.array([bias.pair for bias in biases], str)),
        },
        attrs={
            "agency": ionex.agency,
            "product_class": ionex.product_class,
            "height_km": maps.height_km,
            "warnings": "\n".join(ionex.warnings),
        }
        | ({"notice": ionex.forecast_notice} if ionex.forecast_notice else {}),
    )


def _labelled(ionex: Ionex) -> dict[str, Bias]:
    labelled: dict[str, Bias] = {}
    for number, part in enumerate(ionex.parts or (ionex,)):
        day = f" {part.first_day}" if number else ""
        for bias in part.biases:
            owner = bias.prn or (bias.station if bias.system == "G" else f"{bias.station} {bias.system}")
            # Two monuments can share a station's four letters, so the last resort is the row's number.
            choices = (owner, f"{owner} {bias.pair}", f"{owner} {bias.pair} #{len(labelled)}")
            labelled[next(label + day for label in choices if label + day not in labelled)] = bias
    return labelled
