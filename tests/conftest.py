import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

from mmjax.runtime.compilation import precision
from mmjax.runtime.cores import take_share

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
gc.set_threshold(300_000)  # as the command does: tracing makes many objects and little garbage

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_configure(config):
    """Long runs are faster on a core of their own than on a part of all. The other tests use every core."""
    if config.option.markexpr == "slow" and (worker := os.environ.get("PYTEST_XDIST_WORKER")):
        take_share(int(worker.removeprefix("gw")), int(os.environ["PYTEST_XDIST_WORKER_COUNT"]))


def pytest_collection_modifyitems(items):
    """The longest go first, so that the workers end together."""
    items.sort(key=lambda item: item.path.name != "test_calibration.py")


@pytest.fixture(scope="session", autouse=True)
def program_cache(tmp_path_factory):
    """One cache for all workers and the processes that they start, apart from the user's own.

    Runs that name one folder in MMJAX_TEST_CACHE share it too.
    """
    base = tmp_path_factory.getbasetemp()
    own = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programs"
    os.environ["MMJAX_CACHE_DIR"] = os.environ.get("MMJAX_TEST_CACHE", str(own))


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the third-party data in ../shared are not distributed with mmjax")
    return SHARED


@pytest.fixture
def as_a_large_study(monkeypatch):
    """Studies run in a process of their own, whose whole loops repay their compiling in a long run."""
    monkeypatch.setattr("mmjax.studies.local._count_processes", lambda *_: 1)


@pytest.fixture
def x64():
    with precision():
        yield
