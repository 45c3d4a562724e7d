"""A seeded slice of the trials on random melts. docs/validation.md describes them."""

import importlib
import runpy

import pytest
from support import ROOT

import symrpa

KINDS = ["free-energy", "amounts", "eigenvalues", "moduli", "intensities", "crossings", "limits", "verdicts"]

DEAR = ["moduli", "limits", "verdicts", "units"]  # in two dimensions, one of these can take minutes


@pytest.fixture
def campaign(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.trials.campaign")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*KINDS, "cold-starts", "names", "units"])
def test_random_melts(campaign, kind):
    tickets = campaign.tickets([kind], seed=0, size=0.02, dims=(1,) if kind in DEAR else (1, 2))
    records = list(map(campaign.run, tickets))
    assert records and not [record.report for record in records if record.outcome.fault]


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["free-energy", "eigenvalues", "names"])
def test_a_random_melt_in_three_dimensions(campaign, kind):
    record = campaign.run(campaign.Ticket(kind, seed=0, dim=3, number=0))
    assert not record.outcome.fault, record.report


@pytest.mark.parametrize("path", sorted((ROOT / "benchmarks").glob("*.py")), ids=lambda path: path.stem)
def test_a_benchmark_finds_all_that_it_imports(path, monkeypatch):
    monkeypatch.syspath_prepend(path.parent)
    assert runpy.run_path(path)["__doc__"]


def test_a_case_is_printed_as_a_job(campaign, tmp_path, monkeypatch):
    trials, make = [], campaign.Trial

    def remembered(*arguments):
        trials.append(make(*arguments))
        return trials[-1]

    monkeypatch.setattr(campaign, "Trial", remembered)
    record = campaign.run(campaign.Ticket("amounts", 0, 1, 0))
    (tmp_path / "case.toml").write_text(record.report, encoding="utf-8")
    assert not record.outcome.fault and symrpa.read_job(tmp_path / "case.toml").melt == trials[-1].case.melt


@pytest.mark.slow
def test_a_campaign_resumes_from_its_log(campaign, tmp_path):
    tickets, log = campaign.tickets(["amounts"], seed=0, size=0.04, dims=(1,)), tmp_path / "trials.log"
    first = list(campaign.campaign(tickets[:1], 1, log))
    both = list(campaign.campaign(tickets, 1, log))
    assert both[:1] == first and [record.ticket for record in both] == tickets == list(campaign.logged(log))
    assert "| amounts | 2 | 0 | 0 |" in campaign.table(both)
