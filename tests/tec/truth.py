"""The simulator's slant TEC along the rays of a table."""

import numpy as np

from ionocore.model.geometry import earth_fixed, line_of_sight
from ionocore.simulate.ionosphere import slant_tec


def true_slant_tecu(scenario, day, table):
    place = table.station_lat, table.station_lon
    sight = line_of_sight(*np.broadcast_arrays(*place, table.azimuth_deg, table.elevation_deg))
    time_s = (table.time.to_numpy() - np.datetime64(day)) / np.timedelta64(1, "s")
    return slant_tec(scenario, day, time_s, earth_fixed(*place, table.station_height_m), sight)
