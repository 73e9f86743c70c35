import math
import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import pytest

from mmjax.runtime import cores
from mmjax.sampling.drivers import single as driver
from mmjax.studies import local
from mmjax.studies.chunks import Chunk

V2 = "0::/jobs/mine\n"
V1 = "3:cpuset:/other\n2:cpu,cpuacct:/jobs/mine\n0::/\n"


def v2(folder, quota):
    return {f"v2/{folder}/cpu.max": f"{quota} 100000\n"}


def v1(folder, quota):
    return {f"v1/{folder}/cpu.cfs_quota_us": f"{quota}\n", f"v1/{folder}/cpu.cfs_period_us": "50000\n"}


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Sets up a host of 64 cores with these cgroups, and gives the affinity."""

    def set_up(cgroup, files, root="/"):
        mounts = [
            "20 1 8:1 / / rw - ext4 /dev/sda1 rw",
            rf"30 20 0:26 {root} {tmp_path}/c\040groups/v2 rw shared:4 - cgroup2 cgroup2 rw",
            rf"31 20 0:27 {root} {tmp_path}/c\040groups/v1 rw - cgroup cgroup rw,cpu,cpuacct",
        ]
        (tmp_path / "mountinfo").write_text("\n".join(mounts))
        if cgroup is not None:
            (tmp_path / "cgroup").write_text(cgroup)
        for name, text in files.items():
            path = tmp_path / "c groups" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return affinity

    jax.local_devices()  # XLA must not start with the 64 threads of this host
    affinity = list(range(64))
    monkeypatch.setattr(cores, "_PROCESS", tmp_path)
    monkeypatch.setattr(cores, "_share", math.inf)
    monkeypatch.setenv("PJRT_NPROC", "64")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(affinity), raising=False)
    monkeypatch.setattr(
        os, "sched_setaffinity", lambda _, new: affinity.__setitem__(slice(None), new), raising=False
    )
    return set_up


@pytest.mark.parametrize(
    ("cgroup", "files", "expected"),
    [
        ("0::/\n", v2("", 200000), 2),
        (V2, v2("jobs/mine", 250000) | v2("jobs", "max"), 3),
        (V2, v2("jobs/mine", 800000) | v2("jobs", 400000) | v2("jobs/other", 100000), 4),
        (V2, v2("jobs/mine", 10000), 1),
        (V2, v2("jobs/mine", 9900000), 64),
        (V2, v2("jobs/mine", "") | v2("jobs", 0) | v2("", 500000), 5),
        (V1, v1("jobs/mine", 150000) | v1("", -1) | v1("other", 50000), 3),
        (V1, v1("jobs/mine", -1) | v1("jobs", 100000), 2),
        (V1, v1("jobs/mine", -1), 64),
        ("0::/../outside\n", v2("", 100000), 64),
        ("nonsense", {}, 64),
        (None, {}, 64),
    ],
)
def test_the_least_quota_above_the_process_counts(host, cgroup, files, expected):
    host(cgroup, files)
    assert cores.count_cores() == expected


def test_a_container_may_see_only_its_part_of_the_tree(host):
    host(V1, v1("", 300000) | v1("mine", 100000) | v1("jobs/mine", 50000), root="/jobs")
    assert cores.count_cores() == 2


def test_the_quota_is_read_once_and_the_affinity_each_time(host):
    affinity = host(V2, v2("jobs", 400000))
    assert cores.count_cores() == 4
    host(V2, v2("jobs", 100000))
    del affinity[3:]
    assert cores.count_cores() == 3


@pytest.mark.parametrize(("quota", "number", "expected"), [("max", 0, 32), (300000, 0, 2), (300000, 1, 1)])
def test_workers_share_the_quota(host, quota, number, expected):
    affinity = host(V2, v2("jobs", quota))
    cores.take_share(number, 2)
    assert cores.count_cores() == int(os.environ["PJRT_NPROC"]) == expected
    assert affinity == list(range(number, 64, 2))


def test_the_threads_of_a_fit_and_the_processes_of_a_study_keep_to_the_quota(host):
    host(V2, v2("jobs", 300000))
    chunks = [Chunk(0, list(range(100)))] * 20
    assert len(driver.workers()) == local._count_processes(SimpleNamespace(analyses=["one"]), chunks) == 3


def test_xla_is_limited_unless_the_user_has_said_otherwise(host, monkeypatch):
    host(V2, v2("jobs", 300000))
    monkeypatch.delenv("NPROC", raising=False)
    cores.limit_xla()
    assert os.environ.pop("PJRT_NPROC") == "64"
    cores.limit_xla()
    assert os.environ["PJRT_NPROC"] == "3"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="threads are listed in /proc")
def test_xla_heeds_the_limit():
    script = """
import glob, jax
from mmjax.runtime import cores
cores.count_cores = lambda: 7
cores.limit_xla()
jax.numpy.ones(3).block_until_ready()
print(sum("XLAEigen" in open(name).read() for name in glob.glob("/proc/self/task/*/comm")))
"""
    env = {name: value for name, value in os.environ.items() if not name.endswith("NPROC")}
    assert int(subprocess.check_output([sys.executable, "-c", script], env=env)) == 7
