import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

from mmjax.runtime import compilation, mappings

SCRIPT = """
import numpy as np, numpyro.distributions as dist
from mmjax.runtime import compilation
from mmjax.parameters.blocks import Free, Parameters
from mmjax.parameters.priors import portable
from mmjax.results.checks.priors import _at_positions

compiled = []
compile_ = compilation._compile
compilation._compile = lambda *arguments: compiled.append(1) or compile_(*arguments)
parameters = Parameters(("x",), (Free(1, portable(dist.StudentT(3.0, 1.0, 2.0))),), np.ones(1))
x = np.array([[2.0]])
print(len([compilation.compile_for(_at_positions, parameters, x)] and compiled))
print(compilation.compile_for(_at_positions, parameters, x)(parameters, x)[0].item())
"""


@pytest.mark.slow
def test_other_processes_load_a_program_and_get_the_same_answer(tmp_path):
    def run(hash_seed):
        environment = os.environ | {"MMJAX_CACHE_DIR": str(tmp_path), "PYTHONHASHSEED": str(hash_seed)}
        words = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True).split()
        assert abs(float(words[1]) - stats.t.logpdf(2, 3, 1, 2)) < 1e-12
        return int(words[0])

    assert [run(1), run(2), run(3)] == [1, 0, 0]
    (program,) = tmp_path.glob("*.program")
    program.write_bytes(program.read_bytes()[:100])
    assert run(4) == 1


def doubled(x):
    return 2 * x


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory mappings")
def test_a_crowded_process_lets_go_of_the_programs_that_it_used_longest_ago(monkeypatch):
    def program(size):
        return compilation.compile_for(doubled, np.ones(size))

    monkeypatch.setattr(compilation, "_programs", {})
    monkeypatch.setattr(compilation, "_FEW", 4)
    monkeypatch.setattr(mappings, "allowed", lambda: 10**9)
    favourite, at_work = program(2), program(3)
    for size in range(4, 12):
        program(size)
    assert len(compilation._programs) == 10
    before, locks = mappings.in_use(), len(compilation._locks)
    monkeypatch.setattr(mappings, "allowed", lambda: 100)
    for size in range(12, 40):
        assert program(2).executable is favourite.executable
        assert program(size)(np.ones(size)).sum() == 2 * size
    assert len(compilation._programs) <= 4 and mappings.in_use() < before + 28
    assert len(compilation._locks) <= locks
    assert program(3).executable is not at_work.executable
    assert at_work(np.ones(3)).sum() == program(3)(np.ones(3)).sum() == 6


def test_threads_that_ask_for_one_program_together_share_it():
    with ThreadPoolExecutor(8) as pool:
        programs = list(pool.map(lambda _: compilation.compile_for(doubled, np.ones((3, 5))), range(8)))
    assert len({id(each.executable) for each in programs}) == 1


def test_importing_changes_no_jax_setting_and_loads_no_plotting():
    script = """
import sys, jax
before = dict(jax.config.values)
import mmjax
for name in mmjax.__all__:
    getattr(mmjax, name)
assert all(jax.config.values[name] == value for name, value in before.items())
assert "matplotlib" not in sys.modules and "arviz" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
