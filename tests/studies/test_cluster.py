"""Studies on Dask clusters whose workers are late, small, or of another version."""

import os
import subprocess
import sys
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pandas as pd
import pytest
from distributed import Client, KilledWorker, LocalCluster, get_worker
from distributed.scheduler import WorkerState

import mmjax as mm
from mmjax.studies import cluster as on_dask
from mmjax.studies import running
from mmjax.studies.chunks import Chunk
from tests.studies.test_running import assert_each_once, chunks, study, wait_for


@contextmanager
def local_cluster(folder, workers, **options):
    """Its workers are threads of this process."""
    options = {"threads_per_worker": 1, "memory_limit": None, "local_directory": folder / "dask"} | options
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        LocalCluster(n_workers=workers, processes=False, **place, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


@pytest.fixture(scope="module")
def plan():
    """That of a small study, which is stopped before it fits anything."""
    plans = []

    def note(plan, _):
        plans.append(plan)
        raise InterruptedError

    with pytest.MonkeyPatch.context() as patch, pytest.raises(InterruptedError):
        patch.setattr(running, "on_this_machine", note)
        study()
    return plans[0]


@pytest.fixture
def unfitted(monkeypatch):
    """Chunks come back at once, with their indices and their worker."""

    def run_chunk(plan, chunk):
        return {"datasets": chunk.indices, "worker": get_worker().name}

    monkeypatch.setattr(on_dask, "run_chunk", run_chunk)
    monkeypatch.setattr(on_dask, "_POLL", 0.01)
    return run_chunk


def results(client, plan, datasets, memory_mb=1000, report=lambda waiting: None):
    return on_dask.on_cluster(client, plan, [Chunk(0, list(range(datasets)))], None, memory_mb, report)


@pytest.mark.parametrize(("datasets", "threads"), [(1000, 1), (1000, 64), (100_000, 64), (12, 4)])
def test_chunks_start_and_end_small(plan, datasets, threads):
    cutter, taken = on_dask.Cutter(plan, [Chunk(0, list(range(datasets)))], None, 1000), []
    while cutter.left:
        taken.append(cutter.take([1] * threads, sum(map(len, taken[: -2 * threads]))).indices)
    sizes = [len(each) for each in taken]
    assert [index for each in taken for index in each] == list(range(datasets))
    assert len(sizes) >= threads and max(sizes[: 2 * threads] + sizes[-threads:]) <= 8
    assert min(datasets / threads / 10, 100) <= max(sizes) <= max(datasets / threads / 4, 8)


def test_a_study_waits_for_its_first_worker_and_later_ones_share(plan, unfitted, tmp_path, monkeypatch):
    monkeypatch.setattr(on_dask, "PATIENCE", 0)
    joined, waits = threading.Event(), []

    def run_chunk(plan, chunk):
        if get_worker().name != 0:
            joined.set()
        assert chunk.indices[0] == 0 or joined.wait(240)  # the first worker is slow after its first chunk
        return unfitted(plan, chunk)

    def report(waiting):
        waits.append(waiting)
        if len(waits) == 3:
            cluster.scale(1)

    monkeypatch.setattr(on_dask, "run_chunk", run_chunk)
    with local_cluster(tmp_path, 0) as (cluster, client):
        coming = results(client, plan, 200, report=report)
        with pytest.warns(mm.FitWarning, match="no worker") as caught:
            found = [next(coming)]
        cluster.scale(2)
        found += coming
    assert waits[:3] == [True] * 3 and not waits[-1]
    assert sum(each.category is mm.FitWarning for each in caught) == 1
    assert sorted(index for each in found for index in each["datasets"]) == list(range(200))
    assert set(Counter(each["worker"] for each in found)) == {0, 1} and len(found[0]["datasets"]) == 8


def test_a_worker_splits_a_chunk_to_fit_its_own_memory(plan, monkeypatch):
    monkeypatch.setattr(on_dask, "run_chunk", lambda plan, chunk: len(chunk.indices))

    def largest(memory_mb, limit, threads):
        sizes = on_dask._work(plan, None, memory_mb, 0, list(range(500)), limit, threads)
        assert sum(sizes) == 500
        return max(sizes)

    assert largest(10**6, None, 1) == 500
    assert 500 > largest(10**6, 600e6, 1) == largest(20, None, 1) == largest(80, 10**12, 4) > 1
    assert largest(10**6, 600e6, 4) < largest(10**6, 600e6, 1)
    assert largest(10**6, 100e6, 1) == 1


def test_the_budget_is_from_the_workers_limit_and_threads(plan, unfitted, tmp_path, monkeypatch):
    budgets, cut = set(), on_dask.cut
    monkeypatch.setattr(on_dask, "cut", lambda *given: budgets.add(given[3]) or cut(*given))
    with local_cluster(tmp_path, 1, threads_per_worker=2) as (cluster, client):
        cluster.workers[0].memory_manager.memory_limit = 10**12
        assert sum(len(each["datasets"]) for each in results(client, plan, 16, memory_mb=10**7)) == 16
    assert list(budgets) == [pytest.approx((700_000 - 400) / 2)]


def test_a_worker_of_another_version_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(mm, "__version__", "0.1.0")  # which only the worker reads
    with local_cluster(tmp_path, 1) as (cluster, client):
        with pytest.raises(mm.InputError) as caught:
            study(client=client, out=tmp_path / "study")
        assert str(caught.value) == (
            f"The Dask worker 0 at {cluster.workers[0].address} runs mmjax 0.1.0, and this study runs mmjax "
            f"{on_dask.__version__}. Install mmjax {on_dask.__version__} for every worker, and start them again."
        )
    assert not chunks(tmp_path / "study")


def test_work_that_the_scheduler_drops_is_an_error(plan, tmp_path):
    with local_cluster(tmp_path, 0) as (_, client), pytest.raises(mm.InputError, match="scheduler has gone"):
        calls = []
        list(results(client, plan, 8, report=lambda _: calls.append(1) or len(calls) < 2 or client.close()))


def test_a_chunk_that_kills_its_workers_is_an_error():
    class Fatal:
        def result(self):
            worker = WorkerState.__new__(WorkerState)
            worker.address = "tcp://127.0.0.1:1"
            raise KilledWorker("chunk", worker, 3)

    with pytest.raises(mm.InputError, match=r"last at tcp://127\.0\.0\.1:1\..*lower memory_mb"):
        on_dask._results(Fatal())


def test_only_dask_is_a_client():
    with ThreadPoolExecutor(1) as pool, pytest.raises(mm.InputError, match="must be a dask"):
        study(client=pool)


@pytest.mark.slow
def test_the_chunks_of_a_cluster_change_nothing(tmp_path):
    with local_cluster(tmp_path, 2) as (_, client):
        found = study(datasets=30, client=client, out=tmp_path / "study")
    assert len(chunks(tmp_path / "study")) >= 4
    assert_each_once(tmp_path / "study", 30)
    pd.testing.assert_frame_equal(found.estimates(), study(datasets=30, chunk_size=30).estimates())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "fault"),
    [
        ("__version__ = '0.1.0'", r"runs mmjax 0\.1\.0"),
        ("raise ModuleNotFoundError('No module named mmjax')", r"cannot import mmjax \(No module"),
    ],
)
def test_a_late_worker_with_an_old_mmjax_or_none_is_refused(plan, unfitted, tmp_path, source, fault):
    (tmp_path / "mmjax").mkdir()
    (tmp_path / "mmjax" / "__init__.py").write_text(source)
    with local_cluster(tmp_path, 1) as (cluster, client):
        coming = results(client, plan, 10**5)
        assert next(coming)["worker"] == 0
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += [
            "--name",
            "late",
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
        ]
        command += ["--dashboard-address", "127.0.0.1:0"]
        with subprocess.Popen(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)}) as late:
            try:
                wait_for(lambda: len(cluster.scheduler.workers) == 2)
                with pytest.raises(mm.InputError, match=f"worker late at tcp://127.0.0.1:.* {fault}"):
                    list(coming)
            finally:
                late.kill()
