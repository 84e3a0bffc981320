import os
import re

import pytest

from ionogim.deployments.cli.arguments import Options, applied
from ionogim.tasks.runtime.errors import UsageError
from ionogim.tasks.runtime.settings import flags_in_environment, load_settings

TEXT = '# Zürich\nstore = "file.zarr"\nout = "file"\nexclude = ["algo"]\n[download]\nretries = 5\npin = ["KOKB"]\n'


def test_flags_beat_variables_which_beat_the_file(tmp_path, monkeypatch):
    (tmp_path / "c.toml").write_text(TEXT + "[alerts]\nthreshold_tecu = 4", encoding="utf-8")
    variables = {"STORE": "variable.zarr", "OUT": "variable", "DOWNLOAD__RETRIES": "1", "SYSTEMS": "r,g"}
    for name, value in (variables | {"CONFIG": str(tmp_path / "c.toml")}).items():
        monkeypatch.setenv(f"IONOGIM_{name}", value)
    settings = load_settings(store="flag.zarr", cache=None)
    assert (settings.store, settings.out, settings.exclude) == ("flag.zarr", "variable", ("ALGO",))
    assert (settings.download.retries, settings.download.pin) == (1, ("KOKB",))
    assert (settings.systems, settings.alerts.threshold_tecu) == (("G", "R"), 4)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_the_file_as_other_editors_save_it(tmp_path, encoding, newline):
    (tmp_path / "plain").write_text(TEXT, encoding="utf-8")
    (tmp_path / "other (1).txt").write_text(TEXT, encoding=encoding, newline=newline)
    assert load_settings(tmp_path / "other (1).txt") == load_settings(tmp_path / "plain") != load_settings()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('stor = "x"', "'stor' is no setting; did you mean store?"),
        ("[download]\nretry = 1", "download.retry: no such setting; did you mean download.retries?"),
        ('exclude = ["G20:January"]', "exclude: write the days as in"),
        ('exclude = ["ALIC:2020-032..2020-01-01"]', "exclude: the days of ALIC end before they start"),
        ('[producer]\nagency = "../"', "producer.agency: the agency code"),
        ("days_in_flight = 0", "days_in_flight: Input should be greater"),
        ('[schedule]\ndaily = "at dawn"', "schedule.daily: write a cron expression"),
        ('alert = ["json://user:hunter2@host", 3]', "alert: "),
        ('store = "Zürich"', "store is in an unknown encoding"),
        ('alert = "json://user:hunter2@host', "not valid TOML"),
    ],
)
def test_a_mistake_is_named_and_no_value_is_quoted(tmp_path, text, cause):
    (tmp_path / "c.toml").write_text(text, encoding="cp1252")
    with pytest.raises(UsageError, match=re.escape(f"c.toml: {cause}")) as refusal:
        load_settings(tmp_path / "c.toml")
    assert "hunter2" not in str(refusal.value)


def test_flags_reach_flows_through_the_environment_and_are_then_gone():
    before = dict(os.environ)
    flags = {"source": ["a folder, with commas", "b"], "alert": ["json://user:hunter2@host"], "store": None}
    with flags_in_environment(**flags):
        settings = load_settings()
    assert settings == load_settings(**flags)
    assert settings.source == ("a folder, with commas", "b")
    assert "hunter2" not in repr(settings)
    assert dict(os.environ) == before


def test_a_source_that_the_catalogue_refuses_is_named_with_its_file(tmp_path):
    config = tmp_path / "wrong.toml"
    config.write_text('[download.sources.bkg]\npaths = {orbit = "x/"}')
    expected = r"wrong\.toml: download\.sources\.bkg\.paths: 'orbit' is no product"
    with pytest.raises(UsageError, match=expected), applied(Options(config=config, source=[str(tmp_path)])):
        pass
