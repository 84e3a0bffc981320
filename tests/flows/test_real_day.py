"""A real day through the command line and the flows, with the classic preset."""

import gzip

import numpy as np
import pytest

import ionocore
from ionocore.storage import Folder
from tests.flows.support import (
    assert_same_maps,
    fingerprint,
    grave_warnings,
    long_check,
    maps_of,
    metrics_of,
    places,
)
from tests.tasks.download.mirrors import Mirrors
from tests.tasks.download.servers import cut, login_page, redirect, stall, status

DAY = "2020-01-01"


@pytest.fixture
def plain(plain_run, real_days):
    return plain_run(real_days, DAY)


def test_it_agrees_with_code(plain):
    metrics = metrics_of(plain, DAY)
    biases = metrics["biases"]["code"]
    assert (len(metrics["stations"]["used"]), metrics["stations"]["rejected"]) == (33, {})
    assert grave_warnings(plain, DAY) == []
    assert metrics["vtec"]["code"]["rms_tecu"] <= 3.2
    assert biases["G"]["satellites"]["rms_ns"] <= 0.10
    assert biases["R"]["satellites"]["rms_ns"] <= 0.25
    assert biases["G"]["receivers"]["rms_ns"] <= 0.8
    assert sorted(path.name for path in (plain / "out" / DAY).iterdir()) == [
        "IGM0OPSFIN_20200010000_01D_01D_DCB.BIA.gz",
        "IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz",
        "metrics.json",
        "report.html",
    ]


def test_a_rerun_changes_nothing(ionogim, plain, real_days, shared_cache):
    before = fingerprint(plain)
    result = ionogim("run", "2020-001", *places(plain, real_days, shared_cache))
    assert result.status == 0
    assert "33 stations (33 from the cache)" in result.err
    assert "Stations: 33 used, 0 rejected" in result.out
    assert fingerprint(plain) == before


def test_neither_codes_products_nor_bad_files_change_the_map(ionogim, plain, real_days, tmp_path):
    source, folder = tmp_path / "source", real_days / "2020-001"
    source.mkdir()
    for file in folder.iterdir():
        if not file.name.startswith(("codg", "P1P2")):
            (source / file.name).symlink_to(file)
    bad = {
        "EMPT": (b"", "empty"),
        "PAGE": (b"<!DOCTYPE html><html><body>Log in</body></html>", "web page"),
        "CUTS": (next(folder.glob("BRUX*")).read_bytes()[:200_000], "cut"),
        "LATE": (next((real_days / "2020-002").glob("ALGO*")).read_bytes(), "2020-01-02"),
    }
    for station, (data, _) in bad.items():
        (source / f"{station}00XXX_R_20200010000_01D_30S_MO.crx.gz").write_bytes(data)

    # Its own cache, so that the map is really made again.
    result = ionogim("run", DAY, *places(tmp_path, source))

    metrics = metrics_of(tmp_path, DAY)
    assert (result.status, metrics["status"], metrics["vtec"]["code"]) == (0, "unvalidated", None)
    assert metrics["stations"]["rejected"].keys() == bad.keys()
    for station, (_, cause) in bad.items():
        assert cause in metrics["stations"]["rejected"][station]
        assert f"  {station}: " in result.out
    assert_same_maps(tmp_path / "gim.zarr", plain / "gim.zarr", [DAY])


@long_check
def test_failing_mirrors_give_the_same_map_and_are_not_asked_again(
    ionogim, plain, real_days, tmp_path, impatient
):
    folder, config = real_days / "2020-001", tmp_path / "mirrors.toml"
    some = ("aiub", "bkg", "cas", "ga", "whu", "ign", "igs")
    with Mirrors(tmp_path / "mirrors", only=some) as mirrors:
        mirrors.publish_2020_001(folder, observations=("bkg", "ga", "whu"))
        mirrors.publish_2020_001(folder, observations=("bkg", "whu"))
        middle, last = mirrors.web("middle", host="localhost"), mirrors.web("aiub", listing=None)
        mirrors["aiub"].fault, middle.fault = redirect(middle), redirect(last, 301)
        last.fault = status(503, times=2)
        mirrors["bkg"].fault = lambda r: login_page(r) if "ABPO" in r.path else cut()(r)
        mirrors["cas"].fault = stall
        mirrors["ga"].fault = status(429, times=1, headers={"Retry-After": "0"})
        impatient(lambda url: mirrors["cas"].fault and url.startswith(mirrors["cas"].url))
        config.write_text(mirrors.toml())
        command = ("run", DAY, "--config", config, "--cache", tmp_path / "cache")

        assert ionogim(*command).status == 0
        assert len(mirrors.transfers) >= 33
        assert_same_maps(tmp_path / "gim.zarr", plain / "gim.zarr", [DAY])
        assert metrics_of(tmp_path, DAY)["vtec"]["code"]["rms_tecu"] == pytest.approx(
            metrics_of(plain, DAY)["vtec"]["code"]["rms_tecu"]
        )

        mirrors.reset()
        last.transfers.clear()
        assert ionogim(*command).status == 0
        assert mirrors.transfers + last.transfers == []

        mirrors["cas"].fault = None
        result = ionogim("sources", *command[1:])
        assert result.status == 0
        assert any(line.split()[:3] == ["ga", "observations", "ok"] for line in result.out.splitlines())


def test_store_output_and_cache_on_s3(ionogim, plain_run, simulated, bucket, tmp_path):
    flags = [f"--{name}={bucket}/{name}" for name in ("store", "out", "cache")]
    plain = plain_run(simulated, DAY)
    assert ionogim("run", DAY, "--source", simulated, *flags).status == 0
    assert list(tmp_path.iterdir()) == []
    ionex = tmp_path / "map"
    ionex.write_bytes(
        gzip.decompress(Folder(bucket).read(f"out/{DAY}/IGM0OPSFIN_20200010000_01D_01H_GIM.INX.gz"))
    )
    written = ionocore.read_ionex(ionex).vtec.isel(time=slice(24))
    stored = maps_of(f"{bucket}/store")[DAY][:24]
    np.testing.assert_allclose(stored, written, atol=1e-4)
    np.testing.assert_allclose(stored, maps_of(plain / "gim.zarr")[DAY][:24], atol=0.051)
