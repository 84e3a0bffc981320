"""Wrong calls, and the small commands."""

import json
import subprocess
import sys

import pytest

from tests.flows.support import environment

RUN = ("run", "2020-01-01", "--source", "nowhere")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("run", "--source", "nowhere"), "DATE"),
        (("run", "2020-02-30", "--source", "nowhere"), "is not a date"),
        ((*RUN, "--preset", "best"), "preset"),
        ((*RUN, "--systems", "G,X"), "systems: choose from"),
        ((*RUN, "--exclude", "AB"), "four or nine characters"),
        ((*RUN, "--store", "gs://bucket/gim"), "gs:// is not supported"),
        ((*RUN, "--store", ""), "store"),
        ((*RUN, "--alert", "pigeon://user:hunter2@loft"), "Apprise"),
        ((*RUN, "--config", "missing.toml"), "missing.toml: cannot be read"),
        ((*RUN, "--colour"), "--colour"),
        (("backfill", "2020-01-02", "2020-01-01", "--source", "nowhere"), "before it starts"),
        (("catch-up", "--days", "0", "--source", "nowhere"), "--days"),
        (("deploy",), "PREFECT_API_URL"),
        (("inspect",), "at least one file"),
        (("test-alert",), "there is no recipient"),
        (("frobnicate",), "frobnicate"),
    ],
)
def test_a_wrong_call_exits_2(call, tmp_path, arguments, cause):
    result = call(*arguments)
    assert result.status == 2
    assert cause in result.err
    assert "hunter2" not in result.err
    assert list(tmp_path.iterdir()) == []


def test_help_imports_nothing_heavy():
    heavy = {"prefect", "numba", "xarray", "scipy"}
    code = f"import sys, ionogim.deployments.cli.main; print({heavy} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], env=environment(), text=True) == "set()\n"


def test_inspect_goes_on_past_a_bad_file(call, simulated, tmp_path):
    files = sorted(simulated.glob("*2020001*"))
    (tmp_path / "page.gz").write_text("<html><body>Log in</body></html>")
    result = call("inspect", "page.gz", "missing", *files, "--json")
    page, missing, *others = json.loads(result.out)
    assert result.status == 1
    assert "web page" in page["error"]
    assert "cannot be read" in missing["error"]
    assert {facts["kind"] for facts in others} == {"observations", "orbit", "ionex"}

    result = call("inspect", *files)
    assert result.status == 0
    assert result.out.count("  kind: observations\n") == 16


def test_sources_of_a_folder(call, simulated):
    assert call("sources", "2020-01-01", "--source", simulated).status == 0
    result = call("sources", "2015-01-01", "--source", simulated)
    assert result.status == 1
    assert "no source has anything" in result.message


def test_a_test_alert(call, webhook):
    assert call("test-alert", "--alert", webhook.url).status == 0
    assert [title for title, _ in webhook.messages] == ["ionogim: test alert"]
    webhook.answer(500)
    result = call("test-alert", "--alert", webhook.url)
    assert result.status == 1
    assert "not delivered to json" in result.message
    assert "hunter2" not in result.err
