"""The .mat results of langevin-fts, written here from our own states in that program's layout."""

import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import yaml
from support import diblock, run, run_json

import symrpa
from spacegroups import space_group
from symrpa import Chain, Melt
from symrpa.scft.waves import waves_of

DIBLOCK = 'chiN = 14\n[[species]]\nblocks = [["A", 0.33], ["B", 0.67]]\n'


def fields_of(state, w=None):
    w = state.w if w is None else w
    data = {"nx": list(w.shape[1:]), "lx": list(state.cell.lengths), "angles": [90, 90, 90, *state.cell.angles][-3:]}
    return data | {f"w_{name}": field.ravel() for name, field in zip(state.melt.monomers, w, strict=True)}


def result_of(state, w=None, **parameters):
    melt = state.melt
    polymers = [
        {
            "volume_fraction": chain.phi,
            "blocks": [
                {"type": x.monomer, "length": x.length} | ({} if chain.linear else {"v": x.start, "u": x.end})
                for x in chain.blocks
            ],
        }
        for chain in melt.species
    ]
    chi_n = {pair.replace("-", ","): value for pair, value in melt.chiN.items() if value}
    asked = {"distinct_polymers": polymers, "segment_lengths": melt.segment_lengths, "chi_n": chi_n}
    asked |= {"box_is_altering": True, "lx": [9.0] * state.dim, "chain_model": "continuous"} | parameters
    return {"initial_params": asked, "chi_n": chi_n, "chain_model": asked["chain_model"]} | fields_of(state, w)


def saved(data, name="result.mat", compress=True):
    scipy.io.savemat(name, data, appendmat=False, long_field_names=True, do_compression=compress)
    return name


def spheres():
    return diblock("bcc", 0.33, 14, grid=12, steps=20)


def blend():
    star = Chain([("A", 0.4, 0, 1), ("B", 0.3, 0, 2), ("B", 0.3, 0, 3)], 0.9)
    melt = Melt([star, Chain([("C", 0.2)], 0.1)], {"A-B": 20, "A-C": 0, "B-C": 4}, {"A": 1, "B": 1.2, "C": 0.9})
    return symrpa.solve(melt, "hexagonal", core="A", grid=12, steps=20)


@pytest.mark.parametrize("make", [spheres, blend])
def test_a_result_is_a_source(capsys, make):
    state = make()
    job = symrpa.read_job(saved(result_of(state), "any name"))
    assert job.melt == state.melt and job.phase.group.symbol == state.group.symbol and job.relax
    found = run_json(capsys, "solve --steps 20", "any name")
    assert found["free_energy"] == pytest.approx(state.free_energy, abs=1e-7)
    assert not symrpa.read_job(saved(result_of(state, box_is_altering=False))).relax


def test_the_group_is_the_one_declared_or_is_found_at_any_origin():
    state = spheres()
    declared = result_of(state) | {"space_group_hall_number": 517}
    assert symrpa.read_job(saved(declared)).phase.group == space_group("Pm-3m")
    job = symrpa.read_job(saved(result_of(state, np.roll(state.w, (1, 2, 4), (1, 2, 3)))))
    assert job.phase.group.symbol == "Im-3m"
    assert job.solve(steps=20).free_energy == pytest.approx(state.free_energy, abs=1e-7)


def test_layers_in_a_box_of_three_dimensions():
    state = diblock("lamellar", 0.5, 12, grid=16, steps=20)
    w = np.broadcast_to(state.w[:, None, :, None], (2, 4, 16, 6))
    data = result_of(state, w) | {"lx": [1.0, state.cell.lengths[0], 2.0]}
    job = symrpa.read_job(saved(data))
    assert job.grid == (16,) and job.phase.field == pytest.approx(state.w)
    assert job.phase.cell.lengths == pytest.approx(state.cell.lengths)


def test_fields_alone_start_a_toml_job_or_one_of_pscf(capsys):
    state = symrpa.solve(spheres().melt.replace(N=100), "bcc", grid=12, steps=20)
    saved(fields_of(state))
    status, _, err = run(capsys, "solve result.mat")
    assert status == 2 and "no chemistry" in err and "--field" in err
    Path("named.toml").write_text('field = "result.mat"\n' + DIBLOCK)
    Path("plain.toml").write_text(DIBLOCK.replace('["A", 0.33], ["B", 0.67]', '["B", 0.67], ["A", 0.33]'))
    symrpa.export(state, "pscfpp", "job")
    assert symrpa.read_job("named.toml").phase.field == pytest.approx(state.w)
    assert symrpa.read_job("plain.toml", "result.mat").phase.field == pytest.approx(state.w[::-1])
    assert symrpa.read_job("job/param", "result.mat").phase.field == pytest.approx(state.w)


def test_the_early_scripts_for_a_diblock():
    state = diblock("lamellar", 0.5, 12, grid=16, steps=20)
    data = {key.lower(): value for key, value in fields_of(state).items()} | {"f": 0.5, "chi_n": 12, "epsilon": 2}
    melt = symrpa.read_job(saved(data)).melt
    assert melt.chiN == {"A-B": 12} and melt.b == pytest.approx(np.array([2, 1]) / 2.5**0.5)


def test_a_grid_at_the_centres_of_its_boxes():
    state = diblock("gyroid", 0.4, 14, grid=16, steps=20)
    waves = waves_of(state.w, state.cell)
    centred = waves._replace(c=waves.c * np.exp(2j * np.pi * waves.h.sum(1) / 32)).on_grid(state.grid)
    Path("job.toml").write_text('group = "Ia-3d"\n' + DIBLOCK.replace("0.33", "0.4").replace("0.67", "0.6"))
    for w in (centred, state.w):
        saved(result_of(state, w) | {"space_group_hall_number": 530})
        for job in (symrpa.read_job("result.mat"), symrpa.read_job("job.toml", "result.mat")):
            assert job.solve(grid=16, steps=20).free_energy == pytest.approx(state.free_energy, abs=1e-7)


def test_results_as_json_and_yaml():
    state = blend()
    data = json.loads(json.dumps(result_of(state), default=np.ndarray.tolist))
    Path("result.json").write_text(json.dumps(data, indent=2) + " " * 2**20)
    Path("result.yaml").write_text(yaml.dump(data | {"lx": tuple(data["lx"]), "ds": np.float64(0.01)}))
    for name in ("result.json", "result.yaml"):
        job = symrpa.read_job(name)
        assert job.melt == state.melt and job.phase.field == pytest.approx(state.w)
        for text in (Path(name).read_text()[:900], "[" * 10**5, "[1]", "{}"):
            Path(name).write_text(text)
            with pytest.raises(symrpa.InputError, match=name):
                symrpa.read_job(name)


def test_a_random_copolymer():
    blocks = [{"type": "A", "length": 0.4}, {"type": "R", "length": 0.6, "fraction": {"A": 0.25, "B": 0.75}}]
    (chain,) = symrpa.read_job(saved(result_of(spheres(), **polymer(blocks=blocks)))).melt.species
    assert chain == Chain([("A", 0.4), {"mix": {"A": 0.25, "B": 0.75}, "length": 0.6}], 1)


@pytest.mark.parametrize("parameters", [{"langevin": {"nbar": 1e4}}, {"chain_model": "discrete"}])
def test_a_snapshot_or_discrete_chains_start_the_users_melt(capsys, parameters):
    state, random = spheres(), np.random.default_rng(0)
    noise = random.normal(size=state.w.shape) * ("langevin" in parameters)
    data = result_of(state, state.w + 10 * noise, **parameters)
    saved(data | {f"phi_{name}": x.ravel() for name, x in zip("AB", state.phi + 0.1 * noise, strict=True)})
    assert "--field" in run(capsys, "identify result.mat")[2]
    Path("job.toml").write_text(DIBLOCK)
    assert run_json(capsys, "identify job.toml --field result.mat --tol 0.01")["phase"] == "bcc"


def polymer(**entries):
    return {"distinct_polymers": [{"volume_fraction": 1, "blocks": [{"type": "A", "length": 1}]} | entries]}


@pytest.mark.parametrize(
    ("parameters", "name"),
    [
        ({"chain_model": "discrete"}, "discrete chains"),
        ({"langevin": {"nbar": 1e4}}, "fluctuations"),
        ({"bc": ["periodic"] * 4 + ["reflecting"] * 2}, "reflecting walls"),
        ({"mask": np.ones(12**3)}, "walls or masks"),
        ({"zeta_n": 100}, "a compressible melt"),
        ({"smearing": {"type": "gaussian"}}, "smeared interactions"),
        (polymer(initial_conditions={"v0": "wall"}), "grafted chains"),
    ],
)
def test_what_we_do_not_model_is_refused_by_name(parameters, name):
    with pytest.raises(symrpa.InputError, match=f"result.mat: .* asks for {name}, which symrpa does not model"):
        symrpa.read_job(saved(result_of(spheres(), **parameters)))


ODD = [0, -1, 1e99, np.nan, 1j, "x", [], [1, 2], [[1, 2], [3, 4]], ["a", "b"], {"a": 1}, [{"a": 1}] * 2, [10**9] * 3]


def test_any_value_of_any_entry_is_read_or_refused():
    state, refused = diblock("hexagonal", 0.4, 12, grid=6, steps=10), 0

    def entries(table):
        for key, value in table.items() if isinstance(table, dict) else enumerate(table):
            yield table, key, value
            if isinstance(value, dict) or (isinstance(value, list) and isinstance(value[0], dict)):
                yield from entries(value)

    data = result_of(state)
    for table, key, value in list(entries(data)):
        for table[key] in ODD:
            with contextlib.suppress(ValueError):  # SciPy cannot write every such list
                saved(data)
            try:
                assert np.isfinite(symrpa.read_job("result.mat").melt.chi).all()
            except symrpa.InputError as error:
                refused += 1
                assert str(error).startswith("result.mat: ")
        table[key] = value
    assert refused > 200


def test_a_truncated_file_is_never_misread():
    state = diblock("hexagonal", 0.4, 12, grid=6, steps=10)
    data = Path(saved(result_of(state))).read_bytes()
    for length in range(0, len(data), 13):
        Path("cut.mat").write_bytes(data[:length])
        with pytest.raises(symrpa.InputError, match="cut.mat: "):
            symrpa.read_job("cut.mat")
