import json
from pathlib import Path

import pytest

from firedamp.cli import main

FOLDERS = sorted((Path(__file__).parent / "inputs").iterdir())


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_the_file_is_read_rightly_or_refused_for_its_cause(folder, monkeypatch, capsys):
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    monkeypatch.chdir(folder)
    with pytest.raises(SystemExit) as ended:
        main(["calc", "site.toml", *expected["args"], "--json"])
    out, err = capsys.readouterr()
    if expected["totals"] is None:
        assert ended.value.code == 1
        assert [word for word in expected["refusal"] if word not in err] == []
        return
    assert ended.value.code == 0, err
    statement = json.loads(out)
    assert {key: statement[key] for key in expected["totals"]} == pytest.approx(expected["totals"], rel=1e-9)
    assert [word for word in expected["says"] if word not in err + json.dumps(statement["warnings"])] == []
