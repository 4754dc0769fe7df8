"""`npm run lint`, on a copy of the dashboard to which a file is added."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
STATIC = Path("service/firedamp/web/static")
SOUND = """import { h } from "../lib/dom.js";
import { card } from "../lib/ui.js";

/** @param {number} tonnes */
export function total(tonnes) {
  return card({ title: "Total" }, h("p", tonnes.toFixed(1)));
}
"""


def lint(folder, path, source):
    for name in ("package.json", "biome.json", "tsconfig.json", ".gitignore", ".npmrc"):
        shutil.copy(ROOT / name, folder)
    for tree in ("scripts", STATIC):
        shutil.copytree(ROOT / tree, folder / tree)
    (folder / path).parent.mkdir(exist_ok=True)
    (folder / path).write_text(source)
    programs = [str(parent / "node_modules" / ".bin") for parent in (ROOT, *ROOT.parents)]  # where npm looks
    env = os.environ | {"PATH": os.pathsep.join([*programs, os.environ["PATH"]])}
    result = subprocess.run(["npm", "run", "lint"], cwd=folder, env=env, capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


def test_a_sound_file_may_import_those_that_are_left_out(tmp_path):
    status, said = lint(tmp_path, STATIC / "views/added.js", SOUND)
    assert status == 0, said


@pytest.mark.parametrize(
    ("path", "source", "complaint"),
    [
        (STATIC / "views/added.js", SOUND.replace("  return", "  debugger;\n  return"), "noDebugger"),
        (STATIC / "views/added.js", SOUND.replace("  return", "        return"), "format"),
        (STATIC / "views/added.js", SOUND.replace("toFixed(1)", "trim()"), "'trim' does not exist on type 'number'"),
        (STATIC / "views/added.js", SOUND.replace("card", "cart"), "has no exported member"),
        ("elsewhere/added.js", "export const half = (tonnes) => tonnes / 2;\n", "implicitly has an 'any' type"),
    ],
    ids=["lint", "format", "type", "import", "another folder"],
)
def test_a_faulty_file_fails_without_being_listed(tmp_path, path, source, complaint):
    status, said = lint(tmp_path, path, source)
    assert status != 0
    assert "added.js" in said and complaint in said


def test_files_are_left_out_one_by_one_and_all_exist():
    patterns = json.loads((ROOT / "biome.json").read_text())["files"]["includes"]
    assert [name for name in patterns if name.startswith("!") and not (ROOT / name[1:]).is_file()] == []


def test_the_lock_files_name_no_address():
    for name in ("package-lock.json", "requirements.lock"):
        assert "://" not in (ROOT / name).read_text()
