"""TOML in; HDF5, CSV, pictures and VTK out."""

import base64
import contextlib
import csv
import dataclasses
import errno
import xml.etree.ElementTree as xml
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from results import DEAR, MAKERS, result
from support import diblock

import symrpa
from symrpa.io.toml import parse_job

JOB = """phase = "hexagonal"  # χ
core = "A"
grid = [24, 24]

[monomers]
B = 1.3

[chiN]
A-B = 26

[[species]]
blocks = [["A", 0.17], ["B", 0.66], ["A", 0.17]]
phi = 0.9

[[species]]
solvent = "B"
size = 0.05
phi = 0.1
"""


def read(data):
    Path("job.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return symrpa.read_job("job.toml")


@pytest.mark.parametrize(
    "data",
    [
        JOB.encode("utf-8-sig"),
        JOB.encode("utf-16"),
        JOB.encode("utf-16-be"),
        JOB.replace("χ", "é").encode("cp1252"),
        JOB.replace("\n", "\r\n"),
        JOB.replace("\n", "\r"),
        JOB.rstrip(),
        JOB.replace("A-B", "B-A"),
        JOB.replace("A-B", "a–b"),
        JOB.replace("[chiN]", "[χN]"),
        JOB.replace("[chiN]", '["χN"]'),
        JOB.replace("phi", "φ"),
        JOB.replace("A-B", "A - B"),
        JOB.replace("[chiN]\nA-B = 26", "").replace("[monomers]", "χN = {A–B = 26}\n[monomers]"),
        JOB.replace("[chiN]\nA-B = 26", "").replace("[monomers]", "χN.A-B = 26\n[monomers]"),
        JOB.replace("chiN", "CHIN").replace("phase", "Phase").replace("blocks", "BLOCKS").replace("species", "Species"),
    ],
    ids=lambda data: "",
)
def test_toml_as_people_save_it(data):
    assert read(data) == read(JOB)


@pytest.mark.parametrize("chiN", ["χN = {α-β = 12}", "χN.α-β = 12", "[χN]\nα - β = 12", "[ χN ]\nβ − α=12 # α = 1"])
def test_greek_keys_wherever_a_key_can_be(chiN):
    job = read(f'phase = "lam"\nspecies = [{{blocks = [["α", 0.5], ["β", 0.5]], φ = 1}}]\nmonomers.β = 2\n{chiN}')
    assert job.melt.chiN == {"α-β": 12} and job.melt.segment_lengths == {"α": 1, "β": 2}


@pytest.mark.parametrize(
    ("old", "new", "line"),
    [
        ("hexagonal", "hexagnal", 1),
        ("[24, 24]", "[24, -1]", 3),
        ("1.3", "0", 5),
        ("A-B =", "A-C =", 8),
        ("0.66", "-0.66", 11),
        ("0.05", "0", 15),
        ("phi = 0.1", "ϕ = 0.1\nsolvnet = 1", 19),
    ],
)
def test_bad_toml_names_the_line_of_its_entry(old, new, line):
    with pytest.raises(symrpa.InputError, match=f"job.toml, line {line}: "):
        read(JOB.replace(old, new))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("phi = 0.1", "phi = 0.2", "must sum to 1, but 0.9 \\+ 0.2"),
        ("0.66", "-0.66", "species 1: block 2 .* must be positive"),
        ("0.66", "nan", "block 2 .* finite"),
        ('["B", 0.66]', '["Z", 0.66]', "Unknown monomer 'Z'"),
        ("A-B =", "A-C =", "unknown monomer 'C'"),
        ("A-B = 26", "A-B = 26\nB-A = 20", "given twice"),
        ("grid", "gird", "Did you mean 'grid'"),
        ("hexagonal", "hexagnal", "Did you mean 'hexagonal'"),
        ("phi = 0.1", "phi = 0.1\ntol = 0.1", "above the first"),
        ("phi = 0.1", "phi = 0.1\nmu = 0", "species 2: .*not both"),
        ('0.17], ["B", 0.66], ["A", 0.17]', '0.2, 0, 1], ["B", 0.6, 1, 2], ["A", 0.2, 2, 0]', "block 3 .* cycle"),
        ('0.17], ["B", 0.66], ["A", 0.17]', '0.2, 0, 1], ["B", 0.6, 2, 3]', "block 2 .* disconnected"),
        ("size = 0.05", "size = 0,05", "line 17"),
    ],
)
def test_bad_toml_names_the_entry(old, new, message):
    with pytest.raises(symrpa.InputError, match=f"job.toml.*{message}"):
        read(JOB.replace(old, new))


VALUES = [
    "1",
    "-1",
    "0",
    "1e400",
    "true",
    '"x"',
    "[]",
    "[[]]",
    "[1, 2]",
    '["A"]',
    "{}",
    "{a = 1}",
    "2001-01-01",
    "[[1, 2, 3]]",
    "9" * 40,
]
KEYS = "phase core grid cell relax steps tol group waves particles field N "
KEYS += "monomers chiN species B A-B blocks phi size solvent mu"


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 18), st.sampled_from(KEYS.split()), st.sampled_from(VALUES), st.booleans())
def test_any_value_anywhere_is_read_or_refused(line, key, value, replace):
    lines = [x for x in JOB.split("\n") if not (replace and x.startswith(key + " "))]
    with contextlib.suppress(symrpa.InputError):
        job = parse_job("\n".join([*lines[:line], f"{key} = {value}", *lines[line:]]), Path("job.toml"))
        assert symrpa.structures.solver.check_request(**vars(job)).settings.tol > 0


def test_own_phases_from_toml():
    expected = diblock("hexagonal", 0.35, 15)
    np.save("w.npy", expected.w)
    symrpa.export(expected, "rgrid", "phi.rf")
    for start in (
        'group = "p6"\nwaves = [[1, 0]]',
        'group = "c2mm"\ncell = [1, 1.7]\nparticles = [[0, 0]]',
        'group = "p6mm"\ncell = [1.6]\nfield = "w.npy"',
        'field = "phi.rf"',
    ):
        job = read(f'{start}\nchiN = 15\n[[species]]\nblocks = [["A", 0.35], ["B", 0.65]]')
        assert job.solve().free_energy == pytest.approx(expected.free_energy, abs=2e-5)


def assert_same(one, other):
    assert type(one) is type(other) or one == other
    if isinstance(one, np.ndarray):
        np.testing.assert_array_equal(one, other, strict=True)
    elif dataclasses.is_dataclass(one):
        for field in dataclasses.fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name))
    elif isinstance(one, tuple):
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        assert one == other


@pytest.mark.parametrize("kind", [pytest.param(x, marks=pytest.mark.slow) if x in DEAR else x for x in MAKERS])
def test_every_result_in_every_format(kind):
    made = result(kind)
    for suffix in ("h5", "json", "csv", "png", "svg", "pdf", "html"):
        made.save(f"result.{suffix}")
        assert Path(f"result.{suffix}").stat().st_size > 20
    assert_same(symrpa.load("result.h5"), made)


def test_a_damaged_file_is_never_misread():
    state, random = result("state"), np.random.default_rng(0)
    state.save("good.h5")
    data, refused = Path("good.h5").read_bytes(), 0
    for place in random.integers(0, len(data), 150):
        Path("bad.h5").write_bytes(
            data[:place] + bytes([data[place] ^ 0x10]) + data[place + 1 :] if place % 5 else data[:place]
        )
        try:
            assert_same(symrpa.load("bad.h5"), state)
        except symrpa.InputError:
            refused += 1
    assert refused > 30
    with h5py.File("good.h5", "r+") as file:
        file.attrs["version"] = 99
    with pytest.raises(symrpa.InputError, match="newer symrpa"):
        symrpa.load("good.h5")


@pytest.mark.parametrize("options", [{}, {"locking": False}])
def test_a_file_that_h5py_has_open(options):
    result("state").save("state.h5")
    with h5py.File("state.h5", "r", **options):
        assert_same(symrpa.load("state.h5"), result("state"))


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (OSError(errno.EACCES, ""), "Permission denied"),
        (OSError(errno.EIO, ""), "Input/output"),
        (MemoryError, "memory"),
    ],
)
def test_only_damage_is_called_damage(monkeypatch, error, message):
    symrpa.sweep(symrpa.diblock(0.5, 12), "lamellar", {"chiN": [12]}, output="out")
    monkeypatch.setattr(h5py, "File", mock.Mock(side_effect=error))
    for path in ("out/points/000000.h5", "out"):  # nor is such a point taken for unfinished, and computed again
        with pytest.raises(symrpa.InputError, match=message):
            symrpa.load(path)


def test_legacy_vtk_has_one_scalar_and_the_rest_as_a_field():
    """VTK's reader stops at the first SCALARS, but takes every array of a FIELD."""
    state = diblock("hexagonal", 0.48, 10.9)
    symrpa.export(state, "vtk", "state.vtk")
    data, points = Path("state.vtk").read_bytes(), (state.grid[0] + 1) ** 2
    assert data.count(b"\nSCALARS ") == 1 and b"\nFIELD others 3\n" in data
    for name, field in {"phi_B": state.phi[1], "w_A": state.w[0], "w_B": state.w[1]}.items():
        values = np.frombuffer(data.partition(f"\n{name} 1 {points} double\n".encode())[2], ">f8", points)
        assert values.reshape(state.grid[0] + 1, -1).T[:-1, :-1] == pytest.approx(field)


def test_a_failed_write_leaves_the_old_file(monkeypatch):
    Path("bands.csv").write_text("precious")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError(28, "full")))
    with pytest.raises(symrpa.InputError, match="No space left"):
        result("bands").save("bands.csv")
    assert [path.read_text() for path in Path().iterdir()] == ["precious"]


def test_users_text_stays_text():
    first, second = "=cmd|$\\bad$", '<b & "c">'
    melt = symrpa.Melt(symrpa.Chain([(first, 0.4), (second, 0.6)]), {(first, second): 14})
    found = symrpa.sweep(melt, symrpa.Phase("p-1", waves=[[1]], name="@SUM($\\x$)"), {"f": [0.4, 0.5]})
    found.save("sweep.csv")
    assert (
        list(csv.DictReader(Path("sweep.csv").read_text(encoding="utf-8").splitlines()))[0]["phase"] == "'@SUM($\\x$)"
    )
    state = symrpa.solve(melt, "hexagonal", grid=12)
    for each in (found, state, symrpa.solve(melt, "lamellar")):
        each.save("figure.svg")
        assert xml.parse("figure.svg").getroot().tag.endswith("svg")
    symrpa.export(state, "vtk", "state.vts")
    arrays = {
        x.get("Name"): np.frombuffer(base64.b64decode(x.text)[8:]) for x in xml.parse("state.vts").iter("DataArray")
    }
    assert arrays[f"phi_{second}"].reshape(13, 13).T[:-1, :-1] == pytest.approx(state.phi[1])
    assert arrays[None].reshape(-1, 3)[-1, :2] == pytest.approx(state.cell.vectors.sum(0))
