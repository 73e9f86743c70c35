import re

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.sampling.moves.randomness import to_key
from mmjax.sampling.run import start_run
from mmjax.sampling.settings import make_settings
from mmjax.sampling.warmup.guide import Cycling
from tests import oracle
from tests.support import leaping

DATA = oracle.rows("1010", "0110", "0020", "2002", "4130")
MODELS = [mm.Closed(p="~time + c + h", priors={"beta_p[c]": dist.StudentT(4, 0, 1)}, max_N=50)]
MODELS += [mm.CJS("~age + h", "~time + h"), mm.LBJS()]


@pytest.mark.parametrize(
    ("model", "dtype", "move"),
    [
        *((model, "float32", "sweep") for model in MODELS),
        (mm.Closed(), "float64", "sweep"),
        (MODELS[0], "float32", "leap"),
        (MODELS[0], "float32", "cycle"),
    ],
)
def test_the_programs_lower_for_cuda_without_callbacks(model, dtype, move, x64):
    run = start_run(bind(model, mm.read_histories(DATA), Binding()), make_settings(1))
    run.kernel.cycling = Cycling(run.problem, run.position[0]) if move == "cycle" else None
    call = (leaping(run) if move == "leap" else run).next_call()
    arguments = (*jax.tree.map(lambda x: np.asarray(x)[None], call[1:4]), call.request)
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [
        x.astype({"f": dtype, "i": "int32"}.get(x.dtype.kind, x.dtype)) for x in map(np.asarray, leaves)
    ]
    program = jax.jit(lambda *values: jax.tree.leaves(call.program(*jax.tree.unflatten(structure, values))))
    exported = jax.export.export(program, platforms=["cuda"])(*leaves)
    text = re.sub(r"loc\(.*", "", exported.mlir_module())  # without the names of source lines
    assert exported.platforms == ("cuda",) and "stablehlo.while" in text
    assert not any(word in text for word in ("callback", "stablehlo.send", "infeed", "stablehlo.sort"))
    assert {str(out.dtype) for out in exported.out_avals} == {dtype, "int32"}


def test_the_generator_is_splitmix64(x64):
    state, expected = 1234567, []
    for _ in range(5):
        state = z = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    key = to_key(np.array([1234567, 0], np.uint32))
    assert jax.random.bits(key, (5,), "uint64").tolist() == expected
    draws = np.asarray(jax.vmap(lambda each: jax.random.normal(each, (2,)))(jax.random.split(key, 20_000)))
    assert stats.kstest(draws.ravel(), "norm").pvalue > 1e-3
    assert abs(np.corrcoef(draws[1:, 0], draws[:-1, 1])[0, 1]) < 4.5 / np.sqrt(len(draws))
