import os

import pytest

import symrpa


@pytest.fixture(autouse=True)
def _own_folder_and_cores(tmp_path, monkeypatch):
    """Every test runs in an empty folder, and keeps to one thread when tests share the machine."""
    monkeypatch.chdir(tmp_path)
    with symrpa.threads(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield
