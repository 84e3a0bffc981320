from datetime import date

import pytest

from ionocore.errors import FormatError
from ionocore.formats.metadata import parse_satellite_metadata
from tests.formats.product_files import DAY, encoded, metadata, stations_sinex


@pytest.mark.parametrize(
    ("day", "svn", "channel"),
    [(date(2021, 3, 9), "R901", 5), (DAY, "R902", -7), (date(2030, 1, 1), "R902", 0)],
)
def test_vehicle_and_channel_follow_the_date(day, svn, channel):
    found = parse_satellite_metadata(encoded(metadata()), "meta")
    assert found.svns(day) == {"G03": "G901", "R03": svn}
    assert found.glonass_channels(day) == {"R03": channel}
    assert found.svns(date(2000, 1, 1)) == {}


@pytest.mark.parametrize(("lines", "cause"), [(stations_sinex(), "missing"), (metadata()[:-1], "cut off")])
def test_refusals(lines, cause):
    with pytest.raises(FormatError, match=f"^meta: .*{cause}"):
        parse_satellite_metadata(encoded(lines), "meta")
