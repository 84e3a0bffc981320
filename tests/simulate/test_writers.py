"""The RINEX and SP3 writers, against Python's own formatting and outside readers."""

from datetime import date

import georinex
import numpy as np
import pytest

from ionocore.formats.rinex_writer import Records, format_rinex
from ionocore.formats.sp3 import format_sp3

DAY = date(2021, 3, 4)


def rinex_body(values):
    count = len(values)
    records = Records(
        "G", ("L1C",), np.arange(count), np.full(count, 7), values[:, None], np.arange(count)[:, None] == 1
    )
    text = format_rinex(
        DAY, [records], marker="TEST", position_m=(1, 2, 3), interval_s=1, glonass_channels={}, comments=[]
    )
    return text.decode().split("END OF HEADER\n")[1].splitlines()


def test_fields_equal_pythons_formatting():
    rng = np.random.default_rng(0)
    values = np.r_[
        1e6, 9_999_999.9996, 0.0, -0.25, -123_456_789.125, (10 ** rng.uniform(0, 9.9, 999)).round(3)
    ]
    expected = [f"G07{value:14.3f}{'1' if row == 1 else ' '} " for row, value in enumerate(values)]
    assert rinex_body(values)[1::2] == expected


def test_missing_value_is_blank_and_oversized_value_is_refused():
    assert rinex_body(np.array([np.nan])) == ["> 2021 03 04 00 00  0.0000000  0  1", "G07" + " " * 16]
    with pytest.raises(ValueError, match="does not fit"):
        rinex_body(np.array([1e10]))


@pytest.mark.parametrize("count", [3, 104])
def test_georinex_reads_the_orbits_back(tmp_path, count):
    prns = [f"{system}{number:02d}" for system in "GREC" for number in range(1, 27)][:count]
    rng = np.random.default_rng(count)
    position_m, clock_s = rng.uniform(-3e7, 3e7, (4, count, 3)), rng.uniform(-5e-4, 5e-4, (4, count))
    path = tmp_path / "orbit.sp3"
    path.write_bytes(format_sp3(DAY, 900, prns, position_m, clock_s, agency="SIM", comments=["SIMULATED"]))
    read = georinex.load(path)
    assert list(read.sv.values) == prns
    assert read.time.values[-1] == np.datetime64("2021-03-04T00:45")
    np.testing.assert_allclose(read.position.values * 1e3, position_m, rtol=0, atol=6e-4)
    np.testing.assert_allclose(read.clock.values / 1e6, clock_s, rtol=0, atol=6e-13)
    assert path.read_text().splitlines()[1].split()[1:5] == [
        "2147",
        "345600.00000000",
        "900.00000000",
        "59277",
    ]
