import re

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import mmjax as mm
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.sampling.moves import assignment
from mmjax.sampling.moves.randomness import to_key
from mmjax.sampling.readout import Wanted, condense, seats_of
from mmjax.sampling.run import start_run
from mmjax.sampling.settings import make_settings
from mmjax.sampling.warmup.guide import Cycling
from mmjax.sampling.warmup.tally import Watch
from tests import oracle
from tests.support import leaping

DATA = oracle.rows("1010", "0110", "0020", "2002", "4130")
MODELS = [mm.Closed(p="~time + c + h", priors={"beta_p[c]": dist.StudentT(4, 0, 1)}, max_N=50)]
MODELS += [mm.CJS("~age + h", "~time + h"), mm.LBJS()]


def lowered_for_cuda(model, dtype, move, tuned_for):
    """The text of a sampling program, with what condenses its trace."""
    settings = make_settings(1, chains=256, tuned_for=tuned_for)
    run = start_run(bind(model, mm.read_histories(DATA), Binding()), settings)
    run.kernel.cycling = Cycling(run.problem, run.position[0]) if move == "cycle" else None
    call = (leaping(run) if move == "leap" else run).next_call()[0]
    arguments = jax.tree.map(lambda x: np.asarray(x)[None], (*call[1:4], seats_of(run.problem, False)))
    leaves, structure = jax.tree.flatten((*arguments, call.request, np.ones(256, bool)))
    leaves = [
        x.astype({"f": dtype, "i": "int32"}.get(x.dtype.kind, x.dtype)) for x in map(np.asarray, leaves)
    ]

    def program(*values):
        *given, seats, request, real = jax.tree.unflatten(structure, values)
        last, trace = call.program(*given, request, call.build)
        assert {str(x.dtype) for x in jax.tree.leaves(trace) if x.dtype.kind == "f"} == {dtype}
        return last, condense(trace, seats, real, Wanted(Watch(16, True, True), 8, (0, 8, 2)))

    exported = jax.export.export(jax.jit(program), platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    return re.sub(r"loc\(.*", "", exported.mlir_module())  # without the names of source lines


def loops_of_unknown_length(text):
    """A loop's length is known if its condition only compares a counter with a constant.

    The size of a fixed axis is a constant too: from JAX 0.12 it bounds the loop that stands for a cumsum.
    """
    size = r"(%\d+) = stablehlo\.get_dimension_size [^(]*\(tensor<[\dx]+\w+>\).*\s*(%\d+) = stablehlo\.convert \1 "
    known = []
    for function in text.split("func.func"):  # each names its values anew
        bounds = "|".join([r"%c(_\d+)?", *(name for _, name in re.findall(size, function))])
        counted = rf"(\s*%\w+ = stablehlo\.constant.*)?\s*%\w+ = stablehlo\.compare +LT, %iterArg\w*, ({bounds})[, ].*"
        counted += r"\s*stablehlo\.return.*\s*"
        conditions = re.findall(r"stablehlo\.while\(.*?cond \{(.*?)\} do \{", function, re.DOTALL)
        known += [bool(re.fullmatch(counted, each)) for each in conditions]
    assert len(known) == text.count("stablehlo.while") > 1
    return known.count(False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "dtype", "move"),
    [
        *((model, "float32", "sweep") for model in MODELS),
        (mm.Closed(), "float64", "sweep"),
        (MODELS[0], "float32", "leap"),
        (MODELS[0], "float32", "cycle"),
    ],
)
def test_the_programs_lower_for_cuda_with_no_callback_and_no_inner_loop_of_unknown_length(
    model, dtype, move, x64
):
    text = lowered_for_cuda(model, dtype, move, "gpu")
    assert not any(word in text for word in ("callback", "stablehlo.send", "infeed", "stablehlo.sort"))
    assert loops_of_unknown_length(text) == 1  # the outermost, over iterations


def test_that_holds_for_leaps_in_blocks_too(x64, monkeypatch):
    monkeypatch.setattr(assignment, "block_width", lambda *_: 4)
    assert loops_of_unknown_length(lowered_for_cuda(mm.Closed(), "float32", "leap", "gpu")) == 1


def test_that_check_fails_for_the_program_of_a_cpu(x64):
    """It has loops over draws, iterations, leapfrogs and sweeps."""
    assert loops_of_unknown_length(lowered_for_cuda(mm.Closed(), "float32", "sweep", "cpu")) == 4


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
