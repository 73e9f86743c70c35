"""The cores that this process may use: those of its affinity, as far as its CPU quota pays for them.

A container, a systemd unit or a batch job may see every core of its host and have the time of only a few. Its
quota is on its own cgroup or on any above it. Loky and Dask each read only one of these, so they are read here.
"""

import math
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_XLA_THREADS = "PJRT_NPROC"  # the size of XLA's thread pools, which otherwise follows the affinity alone
_share: float = math.inf  # in a worker, its part of its parent's cores


def count_cores() -> int:
    """A part of a core counts as one."""
    seen = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(seen, _quota(_PROCESS), _share))


def limit_xla() -> None:
    """For a process that is ours alone, before JAX starts. The user's own setting holds."""
    if "NPROC" not in os.environ:  # XLA's other name for it
        os.environ.setdefault(_XLA_THREADS, str(count_cores()))


def settle_worker(number: int, workers: int, parent: int) -> None:
    """Keep a new process to its share of the cores, before XLA counts them; and end it with its parent."""
    take_share(number, workers)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def take_share(number: int, workers: int) -> None:
    """A quota limits the threads, not the affinity: or every container on a host would crowd its first cores."""
    global _share
    _share = max(len(range(number, count_cores(), workers)), 1)
    os.environ[_XLA_THREADS] = str(_share)
    if hasattr(os, "sched_setaffinity"):
        seen = sorted(os.sched_getaffinity(0))
        os.sched_setaffinity(0, seen[number::workers] or seen)


@cache
def _quota(process: Path) -> float:
    """In cores; infinite if there is none, or none that can be read."""
    quotas = [math.inf]
    with suppress(OSError, ValueError):
        for folder, unified in _cgroups(process):
            names = ["cpu.max"] if unified else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            with suppress(OSError, ValueError):  # no quota is "max" in version 2, and -1 in version 1
                allowed, period = (int(x) for name in names for x in (folder / name).read_bytes().split())
                quotas += [allowed / period] if allowed > 0 and period > 0 else []
    return min(quotas)


def _cgroups(process: Path) -> Iterator[tuple[Path, bool]]:
    """The folders of the process's cgroup and of all above it, each with whether it is of version 2."""
    own = {}
    for line in os.fsdecode((process / "cgroup").read_bytes()).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "cpu" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in os.fsdecode((process / "mountinfo").read_bytes()).splitlines():
        mount, _, system = line.partition(" - ")
        kind, options = system.partition(" ")[0], system.rpartition(" ")[2]
        if kind in own and (kind == "cgroup2" or "cpu" in options.split(",")):
            # In a container, what is mounted may be only the part of the tree under `root`.
            root, place = (word.replace(r"\040", " ").replace(r"\134", "\\") for word in mount.split()[3:5])
            if own[kind].is_relative_to(root) and ".." not in (inner := own[kind].relative_to(root)).parts:
                yield from ((place / Path(each), kind == "cgroup2") for each in (inner, *inner.parents))
