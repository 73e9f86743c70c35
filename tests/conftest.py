import os
from pathlib import Path

import pytest
from hypothesis import settings

from mmjax.runtime.compilation import precision

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def program_cache(tmp_path_factory):
    """One cache for all workers and the processes that they start, apart from the user's own."""
    base = tmp_path_factory.getbasetemp()
    os.environ["MMJAX_CACHE_DIR"] = str(
        (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "programs"
    )


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        pytest.skip("the third-party data in ../shared are not distributed with mmjax")
    return SHARED


@pytest.fixture
def x64():
    with precision():
        yield
