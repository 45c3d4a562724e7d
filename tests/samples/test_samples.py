"""Samples in the laboratory's units, against the same melts in reduced ones."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, run, run_json

import symrpa
from symrpa.parameters import parameters, varied

TEXT = """phase = "lamellar"
temperature = 400
[monomers]
A = { density = 1.0, b = 0.6 }
B = { density = 0.8, b = 0.75 }
[chi]
A-B = { alpha = 30.0, beta = -0.02 }
[[species]]
masses = [["A", 10.0], ["B", 8.0]]
"""
N = 2 * 10e3 / (6.02214076e23 * 0.118e-21)  # both blocks fill 10 000 cm³/mol
B = ((0.6**2 + 0.75**2) / 2) ** 0.5
R = B * N**0.5


def job(text=TEXT):
    Path("sample.toml").write_text(text, encoding="utf-8")
    return symrpa.read_job("sample.toml")


def reduced(temperature=400):
    return symrpa.diblock(0.5, N * (30 / temperature - 0.02), {"A": 0.6 / B, "B": 0.75 / B})


def test_a_sample_is_its_reduced_melt_with_scales(capsys):
    state, plain = job().solve(), symrpa.solve(reduced(), "lamellar")
    data = run_json(capsys, "solve sample.toml")
    assert data["free_energy"] == pytest.approx(plain.free_energy, abs=1e-9)
    period = R * plain.cell.lengths[0]
    expected = {"N": N, "chiN": N * 0.055, "Nbar": N * B**6 / 0.118**2, "spacing_nm": period}
    assert data["sample"].pop("cell_nm") == pytest.approx([period]) and data["sample"] == pytest.approx(expected)
    assert "sample" not in plain.to_dict()
    for words in (f"{period:.4g} nm", "N = 281.4, f = 0.5, χN = 15.48, N̄ = ", "fluctuations", "T = 400 K"):
        assert words in repr(state) and words in run(capsys, "stability sample.toml")[1]
    assert "nm" in state.plot().axes[0].get_xlabel() and state.plot().axes[0].get_xlim()[1] == pytest.approx(2 * period)


def test_python_makes_the_same_melt_and_results_store_it():
    monomers = {"A": {"density": 1.0, "b": 0.6}, "B": {"density": 0.8, "b": 0.75}}
    melt = symrpa.sample({"masses": [("A", 10), ("B", 8)]}, monomers, {("A", "B"): {"alpha": 30, "beta": -0.02}}, 400)
    assert melt == job().melt and melt.replace(chiN={"A-B": 20}).sample is None
    symrpa.solve(melt, "lamellar").save("state.h5")
    assert symrpa.load("state.h5").melt == melt


def test_moduli_and_scattering_take_their_scales_from_the_sample():
    state, plain = job().solve(), symrpa.solve(reduced(), "lamellar")
    ours, theirs = symrpa.elastic(state), symrpa.elastic(plain, temperature=400, volume=N * 0.118)
    assert ours.unit == "Pa" and ours.compression == pytest.approx(theirs.compression, rel=1e-5)
    assert ours.bending == pytest.approx(theirs.bending * R**2, rel=1e-3)
    ours, theirs = (symrpa.scatter(x, (0.2, 0, 0.1), **more) for x, more in ((state, {}), (plain, {"b": B, "N": N})))
    assert ours.unit == "nm⁻¹" and ours.intensity == pytest.approx(theirs.intensity, rel=1e-4)
    assert ours.peaks[0].q == pytest.approx(2 * np.pi / state.to_dict()["sample"]["spacing_nm"])
    for call in (lambda: symrpa.elastic(state, temperature=300, volume=1), lambda: symrpa.powder(state, b=1, N=1)):
        with pytest.raises(symrpa.InputError, match="A sample has its own"):
            call()


def test_heating_gives_the_temperature_of_the_reduced_spinodal(capsys):
    onset = symrpa.spinodal(symrpa.solve(reduced(600), "disordered"), "chiN", 8, 12).value
    job(TEXT.replace("lamellar", "disordered"))
    found = run_json(capsys, "spinodal sample.toml --vary T --from 600 --to 400")
    assert found["value"] == pytest.approx(30 / (onset / N + 0.02), abs=found["error"] + 1e-4)


def test_varying_a_sample_is_writing_another():
    changed = varied(job().melt, {"mass.1.1": 14, "T": 430, "b.B": 0.7})
    written = job(TEXT.replace("10.0", "14").replace("400", "430").replace("0.75", "0.7")).melt
    assert parameters(changed) == pytest.approx(parameters(written)) and changed.chi == pytest.approx(written.chi)
    assert changed.species[0].size == pytest.approx(1) and pytest.approx(1.2 * N) == changed.sample.N
    moved = varied(job().melt, {"f": 0.3})
    assert pytest.approx(N) == moved.sample.N and parameters(moved)["mass.1.1"] == pytest.approx(6)
    assert symrpa.solve(written, job().solve()).free_energy == pytest.approx(
        symrpa.solve(written, "lamellar").free_energy, abs=1e-4
    )


def test_a_branched_sample_of_three_types_in_a_solvent():
    monomers = {name: {"density": rho, "b": 0.6} for name, rho in zip("ABC", (1.0, 0.9, 1.1), strict=True)}
    arms = {"arms": 2, "masses": [{"from": "B", "to": "C", "mass": 5}]}
    species = [{"masses": [("A", 10), arms], "phi": 0.9}, {"solvent": "S", "mass": 0.1, "phi": 0.1}]
    chi = {"A-B": 0.07, "A-C": 0.07, "B-C": 0, "A-S": 0, "B-S": 0, "C-S": 0}
    melt = symrpa.sample(species, monomers | {"S": {"density": 0.8}}, chi, 400)
    assert melt.composition[0] == pytest.approx([0.5, 0.25, 0.25, 0])
    assert melt.species[1].size == pytest.approx(0.1 / 0.8 / 20) and parameters(melt)["mass.2"] == pytest.approx(0.1)
    assert symrpa.solve(melt, "lamellar", core="A", tol=0.01).to_dict()["sample"]["chiN"]["A-B"] == pytest.approx(
        0.07 * N
    )


@pytest.mark.slow
def test_a_diagram_in_temperature_and_composition(capsys):
    line = "diagram --also hexagonal --vary f 0.3 0.45 --vary T 360 400 --tol 0.05 -o folder"
    data = run_json(capsys, line, ROOT / "examples/sample.toml")
    assert any("Fractionation is not constructed" in note for note in data["notes"]) and "N̄" in str(data["notes"])
    assert symrpa.load("folder").plot().axes[0].get_ylabel() == "T / K"
    (f, temperature), *_ = next(x["points"] for x in data["lines"] if set(x["phases"]) == {"hexagonal", "lamellar"})
    melt = varied(symrpa.read_job(ROOT / "examples/sample.toml").melt, {"f": f, "T": temperature})
    states = [symrpa.solve(melt, phase, core="A") for phase in ("hexagonal", "lamellar")]
    assert symrpa.crossing(*states, "f", f - 0.01, f + 0.01).value == pytest.approx(f, abs=0.05 * 0.15)


@pytest.mark.parametrize(
    ("old", "new", "line", "words"),
    [
        ('10.0], ["B", 8.0', '10000], ["B", 8000', 9, "kg/mol, not g/mol"),
        ('10.0], ["B", 8.0', '1500], ["B", 1200', 9, "kg/mol, not g/mol"),
        ("400", "150", 2, "in K, not °C"),
        ("b = 0.6", "b = 6", 3, "nm, not Å"),
        ("density = 1.0", "density = 1000", 3, "not kg/m³"),
        ("400\n", "400\nvolume = 118\n", 3, "nm³, not Å³"),
        ("{ alpha = 30.0, beta = -0.02 }", "15", 6, "not χN"),
        ("masses", "blocks", 9, "cannot be mixed"),
        ("400\n", "400\nchiN = 12\n", 3, "cannot be mixed"),
        ("{ density = 1.0, b = 0.6 }", "0.6", 3, "cannot be mixed"),
        ("temperature = 400\n", "", 8, "no temperature"),
        (", b = 0.6", "", 3, "density and b"),
        ("A-B", "A-C", 6, "unknown monomer 'C'"),
    ],
)
def test_a_mistake_of_units_is_named_with_its_line(old, new, line, words):
    with pytest.raises(symrpa.InputError, match=f"sample.toml, line {line}: .*{words}"):
        job(TEXT.replace(old, new))


def test_a_sample_refuses_reduced_options(capsys):
    job()
    status, _, err = run(capsys, "solve sample.toml --chiN 12")
    assert status == 2 and "no parameter 'chiN'" in err and "mass.1.1" in err


REAL = """masses = [
    { monomer = "A", mass = 4.6, dispersity = 1.05 },
    { from = "A", to = "B", mass = 1.5 },
    { mix = { A = 0.1, B = 0.9 }, mass = 2 },
    ["B", 5.6],
]
"""


@pytest.mark.slow
def test_every_other_command_on_a_sample_with_all_kinds_of_block(capsys):
    job(TEXT[: TEXT.index("masses")].replace("lamellar", "hexagonal").replace("400", "345") + REAL)

    def asked(line):
        return run_json(capsys, f"{line} --tol 0.03")

    cylinders = asked("solve sample.toml -o cylinders.h5")
    lowest = asked("modes cylinders.h5 --k M --count 1 -o modes.html")["eigenvalues"][0]
    bands = asked("bands cylinders.h5 --path G-M --points 3 --count 1 -o bands.png")
    assert bands["eigenvalues"][-1][0] == pytest.approx(lowest, abs=0.03) and lowest > 0
    assert asked("identify cylinders.h5")["sample"]["cell_nm"] == pytest.approx(
        cylinders["sample"]["cell_nm"], rel=0.01
    )
    assert asked("barrier cylinders.h5 --k G --irrep E2 --toward lamellar")["routes"][0]["barrier"] > 0
    assert [point["status"] for point in asked("sweep cylinders.h5 --vary T 345 350 2")["points"]] == ["ok"] * 2
    assert asked("export cylinders.h5 --to vtk -o cylinders.vts")["output"]
    Path("sample.toml").write_text(Path("sample.toml").read_text().replace("hexagonal", "square"))
    descent = asked("descend sample.toml --max-cells 2")
    assert descent["verdict"] == "stable" and descent["free_energy"] < descent["stages"][0]["free_energy"]


@pytest.mark.slow
def test_a_crossing_of_a_disperse_melt_has_a_bar_where_steps_and_lengths_cancel():
    chain = symrpa.Chain([("A", 0.364), {"monomer": "B", "length": 0.636, "dispersity": 1.198}])
    melt = symrpa.Melt(chain, {"A-B": 14.629})
    states = [symrpa.solve(melt, phase, core="A") for phase in ("hexagonal", "lamellar")]
    found = symrpa.crossing(*states, "f", 0.364, 0.514)
    for side in (-1, 1):
        beside = varied(melt, {"f": found.value + side * found.error})
        cylinders, layers = (symrpa.solve(beside, state, steps=120, grid=30).free_energy for state in states)
        assert side * (cylinders - layers) > 0
