"""Sweeps: in this process, on processes, on a Dask cluster, and interrupted."""

import concurrent.futures
import contextlib
import errno
import os
import pathlib
import signal
import threading
import time

import numpy as np
import psutil
import pytest
from support import abc, diblock, finished, run, run_json, started

import symrpa
from symrpa import Chain, Melt, Solvent
from symrpa.maps.workers import _processes, pool_for

MELT, VARY = symrpa.diblock(0.4, 14), {"f": np.linspace(0.34, 0.42, 9).tolist(), "chiN": [14, 15]}
PHASES = ["lamellar", "hexagonal"]


def timeless(sweep):
    return [{key: value for key, value in point.items() if key != "seconds"} for point in sweep.points]


@pytest.fixture(scope="module")
def serial():
    with symrpa.threads(1):
        return symrpa.sweep(MELT, PHASES, VARY)


def test_arrays_and_regions(serial):
    energy = serial.array("free_energy")
    assert energy.shape == serial.array("cell.lengths.0").shape == (2, 9, 2)
    assert energy[1, 4, 1] == pytest.approx(diblock("hexagonal", 0.38, 15).free_energy, abs=2e-5)
    assert serial.regions[:, 0, 1].tolist() == ["higher", "equilibrium"] and serial.regions[:, -1, 1].tolist() == [
        "equilibrium",
        "higher",
    ]


@pytest.mark.slow
def test_processes_and_executors_give_the_serial_results(serial):
    with symrpa.threads(2):
        assert timeless(symrpa.sweep(MELT, PHASES, VARY)) == timeless(serial)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert timeless(symrpa.sweep(MELT, PHASES, VARY, executor=pool)) == timeless(serial)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(serial, capsys):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
    }
    with (
        distributed.LocalCluster(
            **options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        cluster.get_client() as client,
    ):
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill():
            for _ in range(6000):
                if len(done := list(pathlib.Path("out/points").glob("*.h5"))) >= 5:
                    os.kill(victim, signal.SIGKILL)
                    killed.append(len(done))
                    return
                time.sleep(0.01)

        (killer := threading.Thread(target=kill)).start()
        found = symrpa.sweep(MELT, PHASES, VARY, output="out", executor=client)
        killer.join()
        assert timeless(found) == timeless(serial) and killed[0] < 36
        line = "bands hexagonal --f 0.38 --chiN 15 --points 14 --count 4"
        remote, local = run_json(capsys, line, "--scheduler", cluster.scheduler_address), run_json(capsys, line)
        assert np.array(remote["eigenvalues"]) == pytest.approx(np.array(local["eigenvalues"]), abs=2e-4, rel=2e-4)


@pytest.mark.slow
def test_killed_at_several_moments_and_resumed(serial):
    code = f"import symrpa; symrpa.sweep(symrpa.diblock(0.4, 14), {PHASES}, {VARY}, output='out')"
    stored = {}
    for count, how in ((1, signal.SIGKILL), (9, signal.SIGINT), (20, signal.SIGKILL)):
        with started("-c", code) as process:
            while process.poll() is None and len(list(pathlib.Path("out/points").glob("*.h5"))) < count:
                time.sleep(0.005)
            process.send_signal(how)
        stored = {path: path.stat().st_mtime_ns for path in pathlib.Path("out/points").glob("*.h5")} | stored
    assert 20 <= len(stored) < 36 and "pending" in symrpa.load("out").array("status")
    assert timeless(symrpa.sweep(MELT, PHASES, VARY, output="out")) == timeless(serial) == timeless(symrpa.load("out"))
    assert all(path.stat().st_mtime_ns == moment for path, moment in stored.items())


def test_a_full_disk_and_a_damaged_point(monkeypatch):
    write, calls, job = pathlib.Path.write_bytes, [], (MELT, "lamellar", {"f": [0.4, 0.42, 0.44, 0.46]})

    def fills_up(path, data):
        calls.append(write(path, data if len(calls) < 2 else data[:100]))
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as patch:
        patch.setattr(pathlib.Path, "write_bytes", fills_up)
        with pytest.raises(symrpa.InputError, match="No space left"):
            symrpa.sweep(*job, output="out")
    assert sorted(path.name for path in pathlib.Path("out/points").iterdir()) == ["000000.h5", "000001.h5"]
    assert symrpa.load("out/points/000001.h5").melt.composition[0, 0] == pytest.approx(0.42)
    pathlib.Path("out/points/000000.h5").write_bytes(b"rubbish")
    assert timeless(symrpa.sweep(*job, output="out")) == timeless(symrpa.sweep(*job))


def test_another_job_is_refused(capsys):
    line = "sweep lam --f 0.5 --output out --vary chiN 12 9 4"
    points = run_json(capsys, line)["points"]
    assert [point["status"] for point in points] == ["ok", "ok", "order-lost", "order-lost"]
    assert points[2]["parameters"] == {"chiN": 10} and pathlib.Path("out/results.csv").exists()
    for other in (
        line.replace("0.5", "0.45"),
        line + " --tol 0.01",
        line + " --task stability",
        line.replace("out ", ". "),
    ):
        status, _, err = run(capsys, other)
        assert status == 2 and ("another folder" in err or "other files" in err)
    assert run_json(capsys, line)["points"] == points


def test_verdicts_in_a_sweep():
    found = symrpa.sweep(MELT, ["lamellar", "disordered"], {"f": [0.34, 0.5]}, task="stability")
    assert found.regions.tolist() == [["unstable", "equilibrium"], ["unstable", "unstable"]]
    assert found.array("softest.value")[0, 0] < 0


def test_neighbours_make_better_starts():
    found = symrpa.sweep(MELT, "gyroid", {"f": np.linspace(0.39, 0.41, 5)}, tol=0.01)
    assert found.array("iterations")[0, 1:].mean() < 0.8 * diblock("gyroid", 0.4, 14, tol=0.01).iterations


def test_the_end_of_a_sweep_is_a_fresh_solution():
    solution = Melt([Chain([("A", 0.5), ("B", 0.5)], 0.9), Solvent("S", 0.05, 0.1)], {"A-B": 16, "A-S": 0, "B-S": 3})
    opened = Melt([Chain([("A", 0.5), ("B", 0.5)], mu=5.147), Chain([("A", 0.4)], mu=-0.278)], {"A-B": 15})
    for melt, name, values in (
        (symrpa.diblock(0.5, 30), "f", np.linspace(0.5, 0.2, 7)),
        (solution, "phi.2", [0.1, 0.05, 0]),
        (opened, "mu.2", [-0.278, -0.4, -0.6]),
        (abc((0.3, 0.4, 0.3), (40, 40, 0)), "chiN.C-A", [0, 5, 10]),
    ):
        found = symrpa.sweep(melt, "lamellar", {name: values})
        fresh = symrpa.solve(symrpa.parameters.varied(melt, {name: values[-1]}), "lamellar")
        if name.startswith("chiN"):  # without A-C repulsion the layers are mixed, and stay so: a branch of its own
            assert set(found.array("status").flat) == {"ok"}
        else:
            assert found.points[-1]["free_energy"] == pytest.approx(fresh.free_energy, abs=1e-4) and np.isfinite(
                fresh.pressure
            )


SWEEP = "sweep lam --also hex --vary f 0.34 0.42 9 --vary chiN 14 15 2 --threads 2 --output out --json"


def stored_points(process, count):
    """Wait until the process has stored so many."""
    while len(paths := list(pathlib.Path("out/points").glob("*.h5"))) < count:
        assert process.poll() is None
        time.sleep(0.005)
    return paths


def workers_of(process):
    return [child for child in psutil.Process(process.pid).children() if "popen_loky" in " ".join(child.cmdline())]


@pytest.mark.slow
def test_ctrl_c_and_a_lost_worker_in_a_container_without_tools(capsys, serial):
    process = started("-m", "symrpa", *SWEEP.split(), PATH="")  # no pgrep
    kept, workers = stored_points(process, 2), workers_of(process)
    os.killpg(process.pid, signal.SIGINT)
    err = finished(process, 130).stderr  # the pipe closes only when the workers have ended too
    assert len(workers) == 2 and err.endswith("symrpa: interrupted.\n") and "Traceback" not in err

    process = started("-m", "symrpa", *SWEEP.split(), PATH="")
    stored_points(process, len(list(pathlib.Path("out/points").glob("*.h5"))) + 1)
    workers_of(process)[0].kill()
    err = finished(process, 3).stderr
    assert "A worker was lost" in err and "run it again" in err and "Traceback" not in err
    assert all(path.exists() for path in kept)
    assert run(capsys, SWEEP.replace("--threads 2", "--threads 1"))[0] == 0
    assert symrpa.load("out").array("free_energy") == pytest.approx(serial.array("free_energy"), abs=1e-7)


@pytest.mark.slow
def test_ctrl_c_says_no_more_where_there_is_no_time_to_stop_the_workers():
    hasty = "from symrpa.cli import interrupts, main; interrupts.GRACE = 0; raise SystemExit(main())"
    process = started("-c", hasty, *SWEEP.split())
    stored_points(process, 2)
    os.killpg(process.pid, signal.SIGINT)
    assert finished(process, 130).stderr.endswith("symrpa: interrupted.\n")


def test_a_worker_that_dies_while_a_point_is_stored():
    class DiesAfterOne(concurrent.futures.ThreadPoolExecutor):
        def submit(self, *arguments):
            if list(pathlib.Path("out/points").iterdir()):
                raise concurrent.futures.BrokenExecutor
            return super().submit(*arguments)

    with DiesAfterOne(1) as pool, pytest.raises(symrpa.ConvergenceError, match="A worker was lost"):
        symrpa.sweep(MELT, "lamellar", {"f": [0.4, 0.42]}, output="out", executor=pool)
    assert symrpa.load("out").array("status").tolist() == [["ok", "pending"]]


def test_points_too_large_for_a_workers_share_run_alone(monkeypatch, caplog):
    @contextlib.contextmanager
    def crowded(executor, runs):
        with pool_for(None, 1) as pool:
            yield pool._replace(processes=10**9)

    job = MELT, PHASES, {"f": [0.4, 0.42]}
    monkeypatch.setattr("symrpa.maps.sweep.pool_for", crowded)
    caplog.set_level("INFO", "symrpa")
    assert set(symrpa.sweep(*job).array("status").flat) == {"ok"} and "run one at a time" in caplog.text


@pytest.mark.parametrize("line", ["bands lam --f 0.5 --chiN 12", pytest.param(SWEEP, marks=pytest.mark.slow)])
def test_a_scheduler_that_has_no_workers_and_then_is_lost(line):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=0, **options, scheduler_kwargs=scheduler) as cluster:
        process = started("-m", "symrpa", *line.split(), "--scheduler", cluster.scheduler_address)
        assert any("has no workers. Waiting for one" in said for said in process.stderr)
    err = finished(process, 3).stderr
    assert "The connection to the Dask scheduler was lost" in err and "Traceback" not in err


@pytest.mark.slow
def test_a_worker_that_grows_is_kept():
    def grow():
        kept = os.__dict__.setdefault("kept_by_a_test", [])
        kept.append(np.ones(25_000_000))
        time.sleep(1.1)  # loky looks at a worker's memory once a second
        return os.getpid()

    with _processes(1) as pool:
        assert len({pool.submit(grow).result() for _ in range(4)}) == 1
