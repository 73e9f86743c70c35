import tracemalloc

import pytest

import mmjax as mm
from mmjax.sampling.drivers import chunking
from mmjax.studies import running
from mmjax.studies.chunks import run_chunk


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options", "memory_mb"), [("~1", {}, 30), ("~time", {"draws": 4000}, 200)]
)
def test_a_chunk_stays_within_its_memory_and_uses_a_fair_part_of_it(formula, options, memory_mb, monkeypatch):
    """What is counted is NumPy's and Python's, once the programs are compiled."""
    peaks = []

    def measure_the_first(plan, chunks):
        run_chunk(plan, chunks[0])
        tracemalloc.start()
        try:
            run_chunk(plan, chunks[0])
            peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        finally:
            tracemalloc.stop()
        raise InterruptedError

    monkeypatch.setattr(running, "on_this_machine", measure_the_first)
    monkeypatch.setattr(chunking, "workers", lambda: [None])
    truth = {"N": 30, "p": 0.25, "delta": 0.4}
    with pytest.raises(InterruptedError):
        mm.study(
            mm.Closed(formula), truth, occasions=8, datasets=2000, seed=1, memory_mb=memory_mb, **options
        )
    assert memory_mb / 10 < peaks[0] < memory_mb
