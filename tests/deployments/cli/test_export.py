import gzip

import numpy as np
import pytest
import xarray

from ionocore import NoMapError, open_archive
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
