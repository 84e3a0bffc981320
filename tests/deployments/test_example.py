import re
import tomllib

from ionogim.tasks.runtime.settings import Settings, load_settings
from ionogim.tasks.runtime.tables import (
    AlertSettings,
    DownloadSettings,
    ProducerSettings,
    ScheduleSettings,
    SourceSettings,
)
from tests.flows.support import ROOT

EXAMPLE = ROOT / "deployments/ionogim.example.toml"


def test_it_holds_the_defaults():
    assert load_settings(EXAMPLE) == load_settings()


def test_with_its_examples_switched_on_it_loads_and_has_every_key(tmp_path):
    text = re.sub(r"^# (\w+ = |\[)", r"\1", EXAMPLE.read_text(), flags=re.MULTILINE)
    (tmp_path / "all.toml").write_text(text)
    assert load_settings(tmp_path / "all.toml").download.sources["mine"].first
    top = tomllib.loads(text)
    for model, table in {
        Settings: top,
        ScheduleSettings: top["schedule"],
        ProducerSettings: top["producer"],
        AlertSettings: top["alerts"],
        DownloadSettings: top["download"],
        SourceSettings: top["download"]["sources"]["mine"],
    }.items():
        assert table.keys() == model.model_fields.keys()
