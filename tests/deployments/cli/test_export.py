import gzip

import numpy as np
import pytest
import xarray

from ionocore import NoMapError, open_archive, read_ionex
from ionocore.archive.files import product_files
from ionogim.deployments.cli.export import export
from ionogim.deployments.cli.main import main
from ionogim.tasks.runtime.errors import UsageError
from tests.deployments.cli.days import RAPID


def files_in(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_export_writes_the_current_or_an_earlier_solution(url, final_files, tmp_path):
    export("2020-001", store=url, out=str(tmp_path))
    export("2020-001", store=url, out=str(tmp_path), solution=RAPID.provenance.solution_id)
    assert files_in(tmp_path / "2020-01-01") == final_files | product_files(RAPID)
    with pytest.raises(NoMapError, match="no map for 2020-01-02"):
        export("2020-01-02", store=url, out=str(tmp_path))


def test_a_range_names_its_missing_days_and_bears_the_producers_name(url, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("IONOGIM_PRODUCER", '{"agency": "XYZ", "name": "Some Observatory"}')
    main(["export", "--day", "2020-01-03", "--end", "2020-01-04", "--store", url, "--out", str(tmp_path)])
    assert "no map for 2020-01-03\n" in capsys.readouterr().err
    written = files_in(tmp_path)
    assert len(written) == 2 and all(name.startswith("2020-01-04/XYZ") for name in written)
    assert all(b"Some Observatory" in gzip.decompress(data) for data in written.values())


def test_netcdf_holds_the_archives_maps(url, tmp_path):
    export("2020-01-01", "2020-01-04", format="netcdf", store=url, out=str(tmp_path))
    with xarray.open_dataset(tmp_path / "IGM_harmonic_2020-01-01_2020-01-04.nc") as written:
        np.testing.assert_allclose(written.vtec, open_archive(url).maps().vtec, atol=1e-4)


@pytest.mark.parametrize("format", ["ionex", "netcdf"])
def test_a_day_without_the_model_is_refused_before_anything_is_written(url, tmp_path, format):
    with pytest.raises(NoMapError, match="no fine model for 2020-01-04"):
        export("2020-01-01", "2020-01-04", format=format, model="fine", store=url, out=str(tmp_path))
    assert not files_in(tmp_path)


@pytest.mark.parametrize(
    "wrong", [{"end": "2019-12-31"}, {"model": "layered"}, {"end": "2020-01-04", "solution": "abc"}]
)
def test_wrong_calls_of_export(url, wrong):
    with pytest.raises(UsageError):
        export("2020-01-01", store=url, **wrong)


def test_a_region_across_the_date_line_is_cut_beside_the_whole_files(url, tmp_path):
    flags = ["2020-01-01", "--region", "-50,-30,165,-175", "--store", url, "--out", str(tmp_path)]
    main(["export", *flags])
    main(["export", *flags, "--format", "netcdf"])
    folder = tmp_path / "2020-01-01" / "cut_-50_-30_165_185"
    assert len(files_in(tmp_path)) == 3 and len(list(folder.rglob("*.INX.gz"))) == 2
    whole = (
        open_archive(url).maps("2020-01-01").vtec.sel(lat=slice(-30, -50), lon=[165, 170, 175, -180, -175])
    )
    netcdf = xarray.load_dataset(tmp_path / "IGM_harmonic_2020-01-01_2020-01-01_cut_-50_-30_165_185.nc")
    for part in (read_ionex(next(folder.glob("*.gz"))), netcdf):
        assert part.lon.values.tolist() == [165, 170, 175, 180, 185]
        np.testing.assert_allclose(part.vtec, whole, atol=1e-4)


def test_a_regional_store_is_exported_on_its_own_extent(regional_url, tmp_path):
    export("2020-01-01", model="harmonic", store=regional_url, out=str(tmp_path))
    export("2020-01-01", format="netcdf", store=regional_url, out=str(tmp_path))
    maps, netcdf = (
        read_ionex(next(tmp_path.rglob("*.INX.gz"))),
        xarray.load_dataset(next(tmp_path.glob("*.nc"))),
    )
    assert netcdf.title.startswith("Regional") and netcdf.lon.values[[0, -1]].tolist() == [164, 186]
    np.testing.assert_allclose(netcdf.vtec, maps.vtec, atol=1e-4)
    with pytest.raises(NoMapError, match="lies outside the maps"):
        export("2020-01-01", region="35,55,-5,30", store=regional_url, out=str(tmp_path))
