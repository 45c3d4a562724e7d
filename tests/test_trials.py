"""A seeded slice of the trials on random melts. docs/validation.md describes them."""

import importlib

import pytest
from support import ROOT

KINDS = ["free-energy", "amounts", "eigenvalues", "moduli", "intensities", "crossings", "limits", "verdicts"]

DEAR = ["moduli", "verdicts"]  # in two dimensions, one of these can take minutes


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.trials.campaign")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "cold-starts"])
def test_random_melts(campaign, kind):
    records = list(campaign.campaign(kind, seed=0, size=0.02, dims=(1,) if kind in DEAR else (1, 2)))
    assert records and not [record.report() for record in records if record.outcome.fault]


def test_a_case_is_printed_as_a_job(campaign, tmp_path):
    import symrpa

    record = campaign.run("amounts", 0, 1, 0)
    (tmp_path / "case.toml").write_text(record.report(), encoding="utf-8")
    assert not record.outcome.fault and symrpa.read_job(tmp_path / "case.toml").melt == record.trial.case.melt
