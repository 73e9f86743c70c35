"""Timing in fresh processes on a set number of cores."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

HERE = Path(__file__).parent


@dataclass
class Timed:
    output: str
    seconds: float
    megabytes: float  # at its peak, of the largest process

    @property
    def json(self):
        return json.loads(self.output)


def timed(command, cores=None, cache_dir=None):
    """Run a command on the first few cores. With no `cache_dir`, its compilation cache is empty."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryDirectory() as empty, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            env=os.environ | {"MMJAX_CACHE_DIR": str(cache_dir or empty)},
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
        )
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            errors.seek(0)
            raise RuntimeError(f"{command} failed:\n{errors.read()[-2000:]}")
        return Timed(output, time.perf_counter() - start, usage.ru_maxrss / 1024)


def mmjax(*arguments, **options):
    return timed([sys.executable, "-m", "mmjax", *arguments], **options)


def rscript(name, *arguments, cores=1):
    return timed(["Rscript", HERE / name, *arguments], cores=cores)


@cache
def installed(package):
    check = ["Rscript", "-e", f'loadNamespace("{package}")']
    return bool(shutil.which("Rscript")) and subprocess.run(check, capture_output=True).returncode == 0
