import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest

import mmjax as mm
from mmjax.runtime import compilation
from mmjax.studies import local
from tests.support import Z, assert_mean

VALUES = {"N": 30, "p": 0.25, "delta_1": 0.4, "delta_2": 0.4}
COMMAND = [sys.executable, "-m", "mmjax", "study", "closed", "--occasions", "6", "--seed", "1", "--json"]
COMMAND += [word for name, value in VALUES.items() for word in ("--set", f"{name}={value}")]


def study(**options):
    return mm.study(mm.Closed(), VALUES, **{"occasions": 6, "datasets": 12, "seed": 1} | options)


@pytest.fixture(scope="module")
def reference():
    return study()


def assert_same(found, reference):
    a, b = found.estimates(), reference.estimates()
    a = a[a["dataset"] < 12].reset_index(drop=True)
    pd.testing.assert_frame_equal(a[["dataset", "parameter", "truth"]], b[["dataset", "parameter", "truth"]])
    error = (b["upper"] - b["lower"]) / 3.92 * np.sqrt(2 / 400)
    assert ((a["estimate"] - b["estimate"]).abs() <= Z * error).all()


def chunks(folder):
    return {path.name: path.read_bytes() for path in folder.glob("chunk-*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def assert_each_once(folder, datasets):
    stored = [each["index"] for text in chunks(folder).values() for each in json.loads(text)["datasets"]]
    assert sorted(stored) == list(range(datasets))


def test_a_padded_batch_gives_the_posterior_of_each_set_alone():
    sets = [
        mm.simulate(mm.Closed(), VALUES | {"N": size}, occasions=6, seed=size).data for size in (8, 30, 33)
    ]
    together = mm.fit_many(mm.Closed(), sets, seed=1, target_ess=4000, chains=4)
    for data, batched in list(zip(sets, together))[:2]:
        alone = mm.fit(mm.Closed(), data, seed=2).summary()
        assert batched.converged and list(alone.index) == list(batched.summary().index)
        for name, row in alone.iterrows():
            assert_mean(batched, name, row["mean"], row["mcse"])


@pytest.mark.slow
def test_more_data_sets_compile_nothing_more(reference, monkeypatch):
    study(datasets=30)
    new, keep = [], compilation._keep
    monkeypatch.setattr(
        compilation, "_keep", lambda key, executable: new.append(key) or keep(key, executable)
    )
    assert study(datasets=30, seed=2).converged and len(new) <= 1


def test_chunk_size_changes_nothing(reference):
    assert_same(study(chunk_size=5), reference)


@pytest.mark.slow
def test_four_devices_change_nothing(reference, tmp_path):
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    subprocess.run([*COMMAND, "--datasets", "12", "--out", tmp_path], env=os.environ | flags, check=True)
    assert len(chunks(tmp_path)) == 4
    assert_same(mm.load(tmp_path), reference)


def test_a_killed_study_goes_on(reference, tmp_path):
    command = [*COMMAND, "--datasets", "40", "--chunk-size", "2", "--out", tmp_path]
    with subprocess.Popen(command) as process:
        wait_for(lambda: len(chunks(tmp_path)) >= 2)
        process.kill()
    before = chunks(tmp_path)
    assert len(before) < 20 and "unfinished" in mm.load(tmp_path).warnings[-1]
    assert_same(study(datasets=40, out=tmp_path, seed=None), reference)
    assert before.items() <= chunks(tmp_path).items()
    assert_each_once(tmp_path, 40)
    with pytest.raises(mm.InputError, match="another seed"):
        study(seed=2, out=tmp_path)


@pytest.mark.slow
def test_a_cluster_survives_the_loss_of_a_worker(reference, tmp_path):
    from distributed import Client, LocalCluster

    place = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **place) as cluster, Client(cluster) as client:
        victim, folder, finished = next(iter(client.run(os.getpid).values())), tmp_path / "study", []

        def kill():
            wait_for(lambda: chunks(folder))
            os.kill(victim, signal.SIGKILL)
            finished.append(len(chunks(folder)))

        killer = threading.Thread(target=kill)
        killer.start()
        found = study(datasets=40, chunk_size=2, out=folder, client=cluster.scheduler_address)
        killer.join()
    assert finished[0] < 20
    assert_same(found, reference)
    assert_each_once(folder, 40)


@pytest.mark.slow
def test_local_processes_change_nothing_and_one_may_die(reference, tmp_path, monkeypatch):
    monkeypatch.setattr(local, "LEAST_FITS", 0)
    monkeypatch.setattr(local, "_FITS_EACH", 15)
    monkeypatch.setattr(local, "count_cores", lambda: 2)
    workers = []

    def kill():
        wait_for(lambda: chunks(tmp_path))
        workers.extend(each for each in multiprocessing.active_children() if "Loky" in each.name)
        os.kill(workers[0].pid, signal.SIGKILL)

    killer = threading.Thread(target=kill)
    killer.start()
    found = study(datasets=30, chunk_size=2, out=tmp_path)
    killer.join()
    assert len(workers) == 2 and not any(each.is_alive() for each in workers)
    assert_same(found, reference)
    assert_each_once(tmp_path, 30)


def test_the_summary_is_that_of_the_estimates(reference):
    rows = reference.estimates().query("parameter == 'N'")
    row, error = reference.summary().set_index("parameter").loc["N"], rows["estimate"] - 30
    covered = ((rows["lower"] <= 30) & (rows["upper"] >= 30)).mean()
    expected = [error.mean(), error.std() / 12**0.5, (error**2).mean() ** 0.5, covered]
    assert list(row[["bias", "bias_mcse", "rmse", "coverage"]]) == pytest.approx(expected)


def test_empty_and_unconverged_data_sets_are_counted():
    with pytest.warns(mm.FitWarning) as caught:
        found = study(scenarios={"p": [0.0, 0.25]}, datasets=3, draws=8, chains=4)
    assert list(found.outcomes()["status"]) == ["empty"] * 3 + ["unconverged"] * 3 and not found.converged
    assert [str(each.message)[:19] for each in caught] == ["NOT CONVERGED: 3 of", "The data were empty"]
    assert len(found.plot("N", "p").axes) == 3
