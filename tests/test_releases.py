"""What programs written against a release rely on. tests/releases has the interface of each."""

import json

import pytest
from interface import interface
from support import ROOT


@pytest.mark.parametrize("path", sorted((ROOT / "tests/releases").glob("*.json")), ids=lambda path: path.stem)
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
