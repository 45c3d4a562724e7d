"""What users of a release rely on. tests/releases has the interface of each, and tests/stored its files."""

import json
import re
import shutil
from pathlib import Path

import pytest
from interface import interface
from results import DIAGRAM, DIAGRAM_TOL, JOB, SEARCH, SWEEP
from support import ROOT, python

import symrpa
from symrpa.maps.table import flattened


@pytest.mark.parametrize("path", sorted((ROOT / "tests/releases").glob("interface_*.json")), ids=lambda path: path.stem)
def test_every_name_argument_field_and_flag_of_a_release_is_still_there(path):
    then, now = json.loads(path.read_text(encoding="utf-8")), interface()
    assert set(then["names"]) <= set(now["names"])
    for kind in ("members", "flags"):
        for name, entries in then[kind].items():
            assert set(entries) <= set(now[kind][name]), name
    for name, arguments in then["arguments"].items():
        by_place = [each for each in arguments if each[1].startswith("POSITIONAL")]
        assert now["arguments"][name][: len(by_place)] == by_place, name
        assert all(each in now["arguments"][name] for each in arguments), name


@pytest.mark.parametrize("release", [1, 2])
def test_the_programs_use_all_of_a_release(release):
    paths = [ROOT / f"tests/releases/program_{n + 1}.py" for n in range(release)]
    program = "".join(path.read_text(encoding="utf-8") for path in paths)
    then = json.loads((ROOT / f"tests/releases/interface_{release}.json").read_text(encoding="utf-8"))
    for word in {*then["names"], *(flag for flags in then["flags"].values() for flag in flags)}:
        assert re.search(rf"{re.escape(word)}\b", program), word
    assert all(f'"{command}' in program for command in then["flags"])


@pytest.mark.slow
@pytest.mark.parametrize("release", [1, 2])
def test_the_program_of_a_release_still_runs_and_gets_every_key(release):
    pytest.importorskip("distributed")
    now = json.loads(python(ROOT / f"tests/releases/program_{release}.py").stdout)
    then = json.loads((ROOT / f"tests/releases/keys_{release}.json").read_text(encoding="utf-8"))
    assert now.keys() == then.keys()
    for line, keys in then.items():
        assert keys and set(keys) <= set(now[line]), line


STORED = ROOT / "tests/stored"


@pytest.mark.parametrize("path", sorted(STORED.glob("*/*.h5")), ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_stored_result_opens_whole(path):
    stored, then = symrpa.load(path), json.loads(path.with_suffix(".json").read_text(encoding="utf-8"))
    assert repr(stored) and flattened(stored.to_dict()).items() >= flattened(then).items()


@pytest.mark.parametrize("version", sorted(path.name for path in STORED.iterdir()))
def test_stored_work_goes_on(version):
    state = symrpa.load(STORED / version / "state.h5")
    assert symrpa.read_job(JOB).melt == state.melt
    assert symrpa.solve(state.melt, state).free_energy == pytest.approx(state.free_energy, abs=2 * state.error)

    shutil.copytree(STORED / version / "folder", "half")
    assert symrpa.load("half").array("status").tolist() == [["ok", "order-lost"]]
    Path("half/points/000001.h5").unlink()
    first = Path("half/points/000000.h5").read_bytes()
    assert symrpa.sweep(*SWEEP, output="half").array("status").tolist() == [["ok", "order-lost"]]
    assert Path("half/points/000000.h5").read_bytes() == first


@pytest.mark.parametrize("folder", sorted(STORED.glob("*/diagram")), ids=lambda folder: folder.parent.name)
def test_a_stored_diagram_goes_on(folder):
    shutil.copytree(folder, "half")
    (then,), (last, *others) = symrpa.load("half").lines, sorted(Path("half/sections").iterdir())
    last.unlink()
    kept = [path.read_bytes() for path in others]
    (now,) = symrpa.diagram(*DIAGRAM, tol=DIAGRAM_TOL, output="half").lines
    assert now.points[[0, -1]] == pytest.approx(then.points[[0, -1]], abs=2e-3)
    assert [path.read_bytes() for path in others] == kept


@pytest.mark.parametrize("folder", sorted(STORED.glob("*/search")), ids=lambda folder: folder.parent.name)
def test_a_stored_search_goes_on(folder):
    shutil.copytree(folder, "half")
    then, (first, *others) = symrpa.load("half"), sorted(Path("half/work").iterdir())
    first.unlink()
    kept = [path.read_bytes() for path in others]
    with symrpa.threads(1):
        now = symrpa.discover(then.state.melt, **SEARCH, output="half")
    assert [(x.name, x.verdict) for x in now.phases] == [(x.name, x.verdict) for x in then.phases]
    assert first.exists() and [path.read_bytes() for path in others] == kept
