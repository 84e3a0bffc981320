import json
import shutil

import pytest

from ionocore import FormatError
from ionogim.deployments.cli.inspect import inspect


def test_a_folder_stands_for_its_files_and_a_bad_name_stays_text(ionex, tmp_path, capsys):
    (tmp_path / "maps").mkdir()
    shutil.copy(ionex, tmp_path / "maps")
    (tmp_path / ".DS_Store").write_bytes(b"hidden")
    (tmp_path / "notes\x1b[2J").write_text("not a product")
    with pytest.raises(FormatError, match=r"^notes\?\[2J: "):
        inspect(tmp_path, json=True)
    assert [facts.get("kind") for facts in json.loads(capsys.readouterr().out)] == ["ionex", None]


def test_an_empty_folder_is_refused_by_name(tmp_path):
    with pytest.raises(FormatError, match="holds no files"):
        inspect(tmp_path)
