"""Groups in other settings than the usual one, and lattices that are more symmetric than their group."""

import threading
import warnings

import numpy as np
import pytest
import spglib
from support import INPUTS, diblock, run_json

import symrpa
from spacegroups import GroupError, database, name_k, space_group, special_points, standard_path


def test_every_short_monoclinic_symbol_names_a_setting_that_has_it():
    types, settings = database.settings()[0], {}
    for hall, entry in types.items():
        if entry.number in database.MONOCLINIC:
            short = entry.international_full.replace(" 1", "").replace(" ", "")
            settings.setdefault(short, []).append(space_group(f"Hall {hall}"))
    assert len(settings) > 30
    for short, groups in settings.items():
        assert space_group(short) in groups, short


@pytest.mark.parametrize(
    ("short", "full"),
    [("P2_1/n", "P 1 21/n 1"), ("P21/a", "P 1 21/a 1"), ("I2/a", "I 1 2/a 1"), ("Cmca", "Cmce"), ("Bbcm", "Bbem")],
)
def test_short_and_old_symbols(short, full):
    assert space_group(short) == space_group(full)


def test_a_job_with_a_short_symbol(capsys):
    assert run_json(capsys, "solve", INPUTS / "short-monoclinic.toml")["free_energy"] == pytest.approx(2.068, abs=1e-3)


RHOMBOHEDRAL_BCC = [[2**0.5, 0, 0], [-(0.5**0.5), 1.5**0.5, 0], [0, 0, 0.75**0.5]]


@pytest.mark.parametrize(
    ("name", "lattice"),
    [
        *((name, np.eye(3)) for name in ("I4/mmm", "Immm", "Fmmm", "Cmmm", "C2/m", "P-1")),
        ("I4/mmm", np.diag([1, 1, 2**0.5])),
        ("Fmmm", np.diag([2**0.5, 2**0.5, 1])),
        ("R-3m", RHOMBOHEDRAL_BCC),
        ("c2mm", np.eye(2)),
        ("c2mm", np.diag([1, 3**0.5])),
    ],
)
def test_a_path_never_stays_at_one_point(name, lattice):
    group = space_group(name)
    points = special_points(group, lattice)
    for leg in standard_path(group, lattice).split("|"):
        steps = np.diff([points[point] for point in leg.split("-")], axis=0)
        assert abs(steps).max(1).min() > 1e-5
    assert name_k(group, lattice, [0.11, 0.23, 0.37][: group.dim]) == ""


@pytest.mark.slow
def test_bands_of_a_tetragonal_group_in_a_cubic_cell(capsys):
    found = run_json(capsys, "bands --grid 12 --steps 10 --count 2 --points 16", INPUTS / "tetragonal-at-cubic.toml")
    cubic = symrpa.modes(diblock("bcc", 0.33, 14, grid=12, steps=10), found["k"][3], 2)
    assert found["eigenvalues"][3] == pytest.approx(cubic.eigenvalues, abs=1e-3)


def test_spglib_may_raise_where_it_returned_none(monkeypatch):
    class SpglibError(Exception):
        pass

    def refuse(*_):
        raise SpglibError

    group = space_group("Pmmm")
    monkeypatch.setattr(spglib, "SpglibError", SpglibError, raising=False)
    monkeypatch.setattr(spglib, "get_spacegroup_type_from_symmetry", refuse)
    assert isinstance(type(group)(group.rotations, group.translations).symbol, str)
    with pytest.raises(GroupError):
        space_group("Hall 531")


def test_a_filter_that_another_thread_adds_meanwhile_is_kept():
    before = list(warnings.filters)
    with database.quiet_libraries():
        other = threading.Thread(target=warnings.filterwarnings, args=("error", "the user's own"))
        other.start()
        other.join()
    assert warnings.filters[0][1].pattern == "the user's own" and warnings.filters[1:] == before
