"""Whole jobs of both programs."""

import contextlib
import json
import logging
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import SHARED, abc, diblock, needs_shared, run_json

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.io.pscf.jobs import job_files

FILES = SHARED / "pscf-files"
EXPECTED = json.loads((FILES / "expected.json").read_text()) if FILES.is_dir() else {}
JOBS = sorted(
    str(path.relative_to(FILES))
    for path in [*FILES.glob("*/*/param*"), *FILES.glob("*/*/out")]
    if "film" not in str(path)
)


@needs_shared
@pytest.mark.parametrize("name", JOBS)
def test_example_jobs(name):
    state = symrpa.read_job(FILES / name).solve()
    assert abs(state.phi.sum(0) - 1).max() < 1e-5
    if name in EXPECTED:
        assert state.free_energy == pytest.approx(EXPECTED[name]["free_energy"], rel=1e-4)
        assert state.cell.lengths[: len(EXPECTED[name]["cell"])] == pytest.approx(EXPECTED[name]["cell"], rel=1e-3)


@needs_shared
@pytest.mark.slow
def test_both_origins_of_c15_have_the_same_bands():
    states = [symrpa.read_job(FILES / f"cpp/diblock-c15_{n}/param").solve(steps=12) for n in (1, 2)]
    for k in ("G", "L"):
        assert symrpa.modes(states[0], k, 6).eigenvalues == pytest.approx(
            symrpa.modes(states[1], k, 6).eigenvalues, abs=2e-4
        )


@needs_shared
def test_a_verdict_straight_from_a_job(capsys):
    assert run_json(capsys, "stability", FILES / "cpp/diblock-lam/param")["verdict"] == "stable"
    with pytest.raises(symrpa.InputError, match="line 30: FilmEnvironment"):
        symrpa.read_job(FILES / "cpp/film/param")


def states():
    blend = Melt(
        [Chain([("x", 0.4), ("y", 0.6)], 0.9), Solvent("z", 0.05, 0.1)],
        {"x-y": 18, "x-z": 2, "y-z": 1},
        {"x": 6, "y": 7},
        N=120,
    )
    return {
        "blend in real units": lambda: symrpa.solve(blend, "hexagonal", tol=0.1),
        "no inversion": lambda: symrpa.solve(abc(), "alternating-gyroid", tol=0.1),
        "subgroup": lambda: symrpa.displace(symrpa.modes(diblock("bcc", 0.448, 10.7), "G", 6).modes[1], 0.05),
        "fixed cell": lambda: diblock("lamellar", 0.5, 15, cell=(1.4,), relax=False),
    }


@pytest.mark.parametrize("program", ["pscf", "pscfpp"])
@pytest.mark.parametrize("name", states())
def test_an_export_reads_back(name, program):
    state = states()[name]()
    symrpa.export(state, program, "job")
    job = symrpa.read_job("job/param")
    assert job.phase.field == pytest.approx(state.w, abs=1e-9) and job.phase.cell.metric == pytest.approx(
        state.cell.metric, abs=1e-9
    )
    assert job.solve(steps=state.steps).free_energy == pytest.approx(state.free_energy, abs=1e-7)
    symrpa.export(state, program, "job")
    with pytest.raises(symrpa.InputError, match="other files"):
        symrpa.export(diblock("lamellar", 0.5, 12), program, "job")


def test_what_fortran_cannot_model_is_refused():
    star = symrpa.solve(Melt(Chain([("A", 0.5, 0, 1), ("B", 0.25, 0, 5), ("B", 0.25, 0, 3)]), {"A-B": 20}), "lamellar")
    with pytest.raises(symrpa.InputError, match="linear chains only"):
        symrpa.export(star, "pscf", "job")
    symrpa.export(star, "pscfpp", "job")
    assert symrpa.read_job("job/param").solve().free_energy == pytest.approx(star.free_energy, abs=2e-5)


def written(fortran, change=lambda name, text: text):
    for name, text in job_files(diblock("hexagonal", 0.4, 12), fortran).items():
        data = change(name, text)
        Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return symrpa.read_job("param")


def edit(file, *pairs):
    def change(name, text):
        for old, new in zip(pairs[::2], pairs[1::2], strict=True) if name == file else ():
            text, count = re.subn(old, new, text, flags=re.DOTALL)
            assert count
        return text

    return change


SAME = {
    "CRLF": lambda _, text: text.replace("\n", "\r\n"),
    "mark": lambda _, text: text.encode("utf-8-sig"),
    "UTF-16": lambda _, text: text.encode("utf-16"),
    "tabs and blank lines": lambda _, text: "\n" + text.replace("  ", "\t").replace("\n", " \n\n"),
    "D exponents": lambda _, text: re.sub(r"(\d)e([-+]\d)", r"\1D\2", text),
    "bare exponents": lambda _, text: re.sub(r"(\d)e([-+])(\d\d)\b", r"\1\g<2>0\3", text),
    "no final newline": lambda _, text: text.rstrip(),
}
DIALECTS = {
    "no brackets": (False, edit("param", r"[\[\]()]", "")),
    "0.9": (False, edit("param", "lattice  hexagonal", "unitCell hexagonal 1.56")),
    "0.7": (
        False,
        edit(
            "param",
            r"monomers\[.*?\]",
            "monomers 0 A 1.0 1 B 1.0",
            r"type.*?\]",
            "nBlock 2 nVertex 3 blocks 0 0 0 1 0.4 1 1 1 2 0.6",
            "Interaction",
            "ChiInteraction",
            r"Domain\{(.*?)\}",
            r"\1",
            "lattice  hexagonal",
            "unitCell Hexagonal 1.56",
        ),
    ),
    "stale tail": (False, edit("param", r"\}\n$", "}\nunitCell cubic 3.0")),
    "other labels": (True, edit("param", "phi_chain", "phi", "ngrid", "N_grids ! points", "'p 6 m m'", "'17'")),
    "temperature": (
        True,
        edit("param", "'chi'\nchi\n    12.0", "'chi_T'\nchi_A\n 3000\nchi_B\n 2.0\ntemperature\n 300"),
    ),
    "before 2016": (
        True,
        edit(
            "param",
            "\nBASIS",
            "\nFILE_PREFIXES\ninput_prefix\n'in.'\noutput_prefix\n'out.'\n\nBASIS",
            "input_filename.*max_itr",
            "max_itr",
        ),
    ),
    "a sweep": (True, edit("param", "\nFINISH", "\nSWEEP\ns_max\n3\nd_chi\n1.0\nend_increments\n\nFINISH\nTHERMO")),
    "rescaled": (
        True,
        edit(
            "param",
            "\nITERATE\ninput_filename\n    'in.omega'",
            "\nRESCALE\ninput_filename\n'in.omega'\nvref_scale\n4\n\nITERATE",
        ),
    ),
}


@pytest.mark.parametrize(
    ("fortran", "change"),
    [*((x, change) for x in (True, False) for change in SAME.values()), *DIALECTS.values()],
    ids=[*SAME, *SAME, *DIALECTS],
)
def test_dialects_and_editors(fortran, change):
    clean, other = written(fortran), written(fortran, change)
    assert other.melt.replace(N=1) == clean.melt and other.grid == clean.grid and other.phase.group == clean.phase.group
    assert other.phase.field == pytest.approx(clean.phase.field, abs=1e-12)


@pytest.mark.parametrize(
    ("fortran", "change", "message"),
    [
        (False, edit("param", "Mixture", "polymerModel bead Mixture"), "param, line 2: polymerModel bead"),
        (False, edit("param", "AmIterator", "BdSimulator"), "line \\d+: BdSimulator asks for fluctuations"),
        (False, edit("command", "ITERATE", "READ_MASK_BASIS m\nITERATE"), "command, line 2: READ_MASK_BASIS"),
        (False, edit("param", "nBlock", "nBlocks"), "line \\d+: .*Did you mean 'nBlock'"),
        (False, edit("param", "Domain.*", ""), "param, line \\d+: .*truncated"),
        (False, edit("command", "in.bf", "gone.bf"), "gone.bf.*--field"),
        (False, edit("in.bf", r"[^\n]*\n$", ""), "in.bf, line \\d+: the data has"),
        (False, edit("param", "p_6_m_m", "p_4_m_m"), "does not fit"),
        (True, edit("param", "\nBASIS.*", ""), "line \\d+: there is no section BASIS"),
        (True, edit("param", "0.4  0.6", "0.4  0.6x"), "line 17: block_length must be a finite number"),
        (True, edit("in.omega", "'p 6 m m'", "'p 3'"), "in.omega, line \\d+: p3 has no star"),
    ],
)
def test_errors_name_the_file_and_the_line(fortran, change, message):
    with pytest.raises(symrpa.InputError, match=message):
        written(fortran, change)


def test_which_field_and_cell_are_used_is_said(caplog):
    caplog.set_level(logging.INFO, "symrpa")
    job = written(True, edit("param", "\ncell_param\n[^\n]*", "\ncell_param\n1.6"))
    assert job.phase.cell.lengths[0] == 1.6 and re.search(
        "in.omega .*1.600000.*parameter file param, not the 1.5", caplog.text
    )
    shutil.copy("in.omega", "out.omega")
    Path("out.out").write_text(Path("param").read_text().replace("\n1.6\n", "\n1.55\n"))
    assert symrpa.read_job("param").phase.cell.lengths[0] == 1.55 and "out.omega (the converged output)" in caplog.text
    state = diblock("hexagonal", 0.4, 12)
    symrpa.export(state, "rgrid", "phi.rf")
    assert symrpa.read_job("param", "phi.rf").solve().free_energy == pytest.approx(state.free_energy, abs=1e-5)
    assert "phi.rf (the field given)" in caplog.text and "w = χφ" in caplog.text
    written(False)
    shutil.copy("in.bf", "out.w.bf")
    assert symrpa.read_job("param").relax and "out.w.bf (the converged output of command)" in caplog.text


@pytest.mark.parametrize("fortran", [True, False])
@pytest.mark.slow
def test_mutated_files_are_read_or_refused(fortran):
    random, files, accepted = np.random.default_rng(0), job_files(diblock("hexagonal", 0.4, 12), fortran), 0
    noise = [
        "",
        "0",
        "-1",
        "3",
        "1e99",
        "1e-99",
        "nan",
        "999999999",
        "x",
        "{",
        "}",
        "[",
        "'",
        "\n",
        "\0",
        "é",
        "2*",
        "FINISH",
        "1 1",
    ]
    for _ in range(700):
        victim = random.choice(list(files))
        parts = re.split(r"(\s+)", files[victim])
        place = random.integers(min(len(parts), 200))
        parts[place : None if random.uniform() < 0.1 else place + 1] = [random.choice(noise + parts[:60:4])]
        with contextlib.suppress(symrpa.InputError):
            accepted += np.isfinite(
                written(fortran, lambda name, text, v=victim, p=parts: "".join(p) if name == v else text).melt.chi
            ).all()
    assert 20 < accepted < 600
