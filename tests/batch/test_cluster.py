"""The batch runner on a real Dask scheduler, with two worker processes, on loopback."""

import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import zoo
from tests.families.gating.tubes import study as tubes_and_strategy
from zoo.common.threads import cores

distributed = pytest.importorskip("distributed")

HERE = zoo.Batch(workers=1, progress=False)


class Cluster:
    """Workers have no nanny, so that one that is killed stays dead."""

    def __init__(self, folder):
        self.folder, self.processes, self.workers = folder, [], {}
        self._file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", self._file)

    def _start(self, role, *options):
        command = [sys.executable, "-m", "dask", role, "--host", "127.0.0.1", "--no-dashboard"]
        # Even without a dashboard, Dask serves its health on a port.
        command += ["--dashboard-address", "127.0.0.1:0", *map(str, options)]
        settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1", "OMP_NUM_THREADS": "2"}
        settings["OPENBLAS_NUM_THREADS"] = "2"
        settings["DASK_TEMPORARY_DIRECTORY"] = str(self.folder)
        with (self.folder / "log").open("a") as log:
            process = subprocess.Popen(
                command, cwd=self.folder, env=os.environ | settings, stdout=log, stderr=log
            )
        self.processes.append(process)
        return process

    def with_two_workers(self):
        until(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        self.address = json.loads(self._file.read_text())["address"]
        self.replace_the_dead()
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        return self

    def replace_the_dead(self):
        self.workers = {pid: one for pid, one in self.workers.items() if one.poll() is None}
        while len(self.workers) < 2:
            worker = self._start("worker", self.address, "--nthreads", "1", "--no-nanny")
            self.workers[worker.pid] = worker

    def batch(self, **options):
        return zoo.Batch(scheduler=self.address, progress=False, **options)

    def stop(self):
        for process in self.processes:
            process.kill()
            process.wait()


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def run(batch, work, n):
    return batch.run_jobs(
        work, {str(j): j for j in range(n)}, seed=1, signature=str, description=""
    )


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("dask"))
    yield cluster
    cluster.stop()


@pytest.fixture
def cluster(started):
    return started.with_two_workers()


def test_fits_are_those_of_the_local_run_and_a_bad_file_fails_alone(cluster, tmp_path):
    files = [tmp_path / f"{j}.csv" for j in range(5)]
    for seed, file in enumerate(files):
        values = np.random.default_rng(seed).normal(10, 1, (300, 2)) + np.tile([[0], [6]], (150, 1))
        pd.DataFrame(values, columns=["x", "y"]).to_csv(file, index=False)
    files[2].write_text("")
    here, there = (batch.fit(zoo.TMixture(k=2), files) for batch in (HERE, cluster.batch()))
    assert (there.results, there.failures) == (here.results, here.failures)
    assert list(there.failures) == ["2"]


def test_both_workers_work_and_each_has_one_thread(cluster):
    def threads(job, seed):
        from threadpoolctl import threadpool_info

        from zoo.common.threads import thread_count

        time.sleep(0.05)
        return os.getpid(), max(thread_count(), *(p["num_threads"] for p in threadpool_info()))

    found = {tuple(outcome.value) for outcome in run(cluster.batch(), threads, 8)}
    assert found == {(pid, 1) for pid in cluster.workers}


def test_a_batch_leaves_the_workers_thread_limits_as_it_found_them(cluster):
    def limits():
        import scipy.linalg  # noqa: F401
        from threadpoolctl import threadpool_info

        from zoo.common.threads import cores, thread_count

        stated = {key: value for key, value in os.environ.items() if key.endswith("_THREADS")}
        blas = {p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"}
        return stated, blas, thread_count() == cores()

    run(cluster.batch(), lambda job, seed: time.sleep(0.05), 8)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        for stated, blas, all_cores in client.run(limits).values():
            assert stated["OMP_NUM_THREADS"] == stated["OPENBLAS_NUM_THREADS"] == "2"
            assert blas == {min(2, cores())}
            assert all_cores


def test_a_study_is_the_local_one_though_a_worker_is_killed_in_a_job(cluster, tmp_path):
    parent = os.getpid()

    def mean(x, seed):
        if x[0] == fatal and os.getpid() != parent and not list(tmp_path.iterdir()):
            (tmp_path / str(os.getpid())).touch()
            time.sleep(60)
        return x.mean()

    def study(model):
        data, measures = {"x": lambda rng: rng.normal(size=9)}, {"m": lambda result, truth: result}
        return zoo.Study(models={"m": model}, data=data, measures=measures, replicates=12)

    fatal = study(lambda x, seed: x[0]).run(HERE).replicates()["value"][6]
    with ThreadPoolExecutor(1) as thread:
        there = thread.submit(study(mean).run, cluster.batch())
        victim = cluster.workers[int(until(lambda: list(tmp_path.iterdir()))[0].name)]
        victim.kill()
        victim.wait()
        assert there.result().failures().empty
    assert there.result().replicates().equals(study(mean).run(HERE).replicates())


def test_gating_is_as_on_local_processes_though_a_worker_is_killed(cluster, command, tmp_path):
    def gate(name, *where):
        folder = ["--folder", tmp_path / name, "--labels", "csv", "--out", tmp_path / f"{name}.csv"]
        return command("gate", *files, *folder, *where).status

    files = tubes_and_strategy(tmp_path, 16, n=5000)
    assert gate("local", "--workers", 2) == 0
    with ThreadPoolExecutor(1) as thread:
        there = thread.submit(gate, "dask", "--scheduler", cluster.address)
        until(lambda: list(tmp_path.glob("dask/records/*.json")))
        victim = next(iter(cluster.workers.values()))
        victim.kill()
        victim.wait()
        assert len(list(tmp_path.glob("dask/records/*.json"))) < 16
        assert there.result() == 0
    for file in [".csv", *(f"/labels/{j:03}.csv" for j in range(16))]:
        assert (tmp_path / f"dask{file}").read_bytes() == (tmp_path / f"local{file}").read_bytes()


def test_a_run_begun_locally_resumes_on_the_cluster(cluster, tmp_path):
    run(zoo.Batch(workers=1, folder=tmp_path, progress=False), lambda job, seed: seed, 2)
    outcomes = run(cluster.batch(folder=tmp_path), lambda job, seed: seed, 4)
    assert [outcome.resumed for outcome in outcomes] == [True, True, False, False]
    assert [o.value for o in outcomes] == [o.value for o in run(HERE, lambda job, seed: seed, 4)]


def test_a_worker_with_another_version_does_no_job(cluster, monkeypatch):
    monkeypatch.setattr("zoo.batch.workers.__version__", "0.0")
    assert "Install 0.0" in run(cluster.batch(), lambda job, seed: job, 1)[0].error


def test_a_module_that_workers_lack_is_named(cluster, tmp_path, monkeypatch):
    (tmp_path / "only_here.py").write_text("def work(job, seed): return job")
    monkeypatch.syspath_prepend(tmp_path)
    assert "only_here" in run(cluster.batch(), __import__("only_here").work, 1)[0].error


def test_a_job_that_kills_every_worker_fails_alone(cluster):
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(run, cluster.batch(), lambda job, seed: job or os._exit(1), 5)
        until(lambda: cluster.replace_the_dead() or done.done())
    assert [outcome.value for outcome in done.result()] == [None, 1, 2, 3, 4]
    assert "died" in done.result()[0].error


def test_losing_the_scheduler_ends_the_run_and_keeps_what_was_done(cluster, tmp_path):
    """It comes after every other test that needs the cluster."""
    batch = cluster.batch(folder=tmp_path)
    with ThreadPoolExecutor(1) as thread:
        done = thread.submit(run, batch, lambda job, seed: time.sleep(60 * job), 2)
        until(lambda: list(tmp_path.glob("records/*.json")))
        cluster.scheduler.kill()
        with pytest.raises(zoo.DataError, match="Lost the Dask scheduler"):
            done.result()
    again = run(zoo.Batch(workers=1, folder=tmp_path, progress=False), lambda job, seed: None, 2)
    assert [outcome.resumed for outcome in again] == [True, False]


def test_an_address_where_nothing_listens_is_refused(monkeypatch):
    monkeypatch.setattr("zoo.batch.workers.CONNECTION_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        batch = zoo.Batch(scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}", progress=False)
        with pytest.raises(zoo.DataError, match="No Dask scheduler answers"):
            run(batch, lambda job, seed: job, 1)
