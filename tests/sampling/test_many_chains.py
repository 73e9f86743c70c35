"""Thousands of short chains: on the CPU as it is, and with the settings of an accelerator."""

import jax
import numpy as np
import pytest

import mmjax as mm
from mmjax.inference import checkpoints
from mmjax.models.binding import bind
from mmjax.models.problem import Binding
from mmjax.runtime.traffic import metered
from mmjax.sampling import sizing, storage
from mmjax.sampling.drivers.single import STAGES, drive
from mmjax.sampling.run import start_run
from mmjax.sampling.settings import make_settings
from mmjax.sampling.warmup import leaps
from tests.inference.test_reference import CLOSED
from tests.support import Z, assert_mean

ACCELERATOR = {"tuned_for": "gpu", "dtype": "float32"}


def simulated(animals=30, occasions=8):
    return mm.simulate(mm.Closed(), {"N": animals, "p": 0.25, "delta": 0.4}, occasions=occasions, seed=1).data


def started(data, batched=False, **options):
    problem = bind(mm.Closed(), data, Binding(batched=batched))
    return start_run(problem, make_settings(1, **options), batched=batched)


@pytest.fixture(scope="module")
def fit():
    return mm.fit(mm.Closed(), simulated(), seed=1, chains=256)


@pytest.mark.parametrize("options", [pytest.param({"chains": 4096}, marks=pytest.mark.slow), ACCELERATOR])
def test_4096_chains_find_the_exact_posterior_in_few_steps_and_visits(shared, options):
    with metered() as traffic:
        fit = mm.fit(mm.Closed(), shared / "data" / "bobcat.csv", seed=1, **options)
    run = fit._run
    assert fit.converged and not fit.warnings and fit.to_dict()["superchains"] == 16
    assert run.chains == 4096 and run.iteration <= 400 and run.sampled <= 100
    # The meter must see all that is kept, of which the host may have widened float32 to float64.
    assert traffic.visits <= 10 and run.kept.nbytes / 2 < traffic.bytes <= 2 * run.kept.nbytes
    for (name, mean), rounding in zip(CLOSED[0][3].items(), (5e-4, 5e-4, 5e-5, 5e-5, 5e-5)):
        assert_mean(fit, name, mean, rounding)


@pytest.mark.parametrize("options", [{}, {"draws": 200}, {"chains": 256, "draws": 12}])
def test_little_more_is_copied_than_is_kept(options):
    with metered() as traffic:
        fit = mm.fit(mm.Closed(), simulated(), seed=1, **options)
    assert fit._run.kept.nbytes < traffic.bytes <= 2 * fit._run.kept.nbytes


def test_they_agree_with_a_few_long_chains(fit):
    assert fit.converged and "R-hat is nested, over 16 superchains" in repr(fit)
    few = mm.fit(mm.Closed(), simulated(), seed=2)
    assert few.to_dict()["superchains"] is None and "nested" not in repr(few)
    for name, row in few.summary().iterrows():
        assert_mean(fit, name, row["mean"], row["mcse"])
    ours, theirs = (each.matches().set_index(["left", "right"]).sort_index() for each in (fit, few))
    gaps = (ours["probability"] - theirs["probability"]).abs()
    assert (gaps <= 1.2 * Z * np.hypot(ours["mcse"], theirs["mcse"])).all()  # each error is from 32 batches


def test_superchains_share_a_start_but_for_what_is_given_chain_by_chain():
    run = started(simulated(), chains=260)
    starts = np.column_stack([run.position, run.right])
    assert len(np.unique(starts, axis=0)) == 16 == 1 + (np.diff(starts, axis=0) != 0).any(axis=1).sum()
    own = np.linspace(-2, 0, 260)
    run = started(simulated(), chains=260, init={"beta_p[Intercept]": own})
    assert np.allclose(run.position[:, 0], own) and len(np.unique(run.position[:, 1])) == 16


def test_a_run_cut_short_in_warm_up_is_unconverged_however_many_its_chains():
    """All start alike, so the superchains agree with each other, and are all wrong."""
    start = {"links": 0, "beta_p[Intercept]": -2.0, "delta_1": 0.49, "delta_2": 0.49}
    with pytest.warns(mm.FitWarning, match="NOT CONVERGED: warm-up was cut short"):
        fit = mm.fit(
            mm.Closed(), simulated(300), seed=1, chains=256, max_iterations=20, target_ess=100, init=start
        )
    assert not fit.converged and fit.stopped_by == "cap" and fit.to_dict()["superchains"] is None
    assert not mm.extend(fit, draws=8).converged


@pytest.fixture
def steps(tmp_path, monkeypatch):
    """A file for each step of a run with a checkpoint."""
    files, save = [], checkpoints.save_fit

    def keep(path, state):
        files.append(tmp_path / f"{len(files)}.nc")
        save(files[-1], state)

    monkeypatch.setattr(checkpoints, "LEAST_GAP", 0)
    monkeypatch.setattr(checkpoints, "SHARE", np.inf)
    monkeypatch.setattr(checkpoints, "save_fit", keep)
    return files


def test_they_go_on_to_the_same_draws_from_a_checkpoint(fit, steps, tmp_path):
    mm.fit(mm.Closed(), simulated(), seed=1, chains=256, checkpoint=tmp_path / "whole.nc")
    for file in (steps[0], steps[-2]):
        part = mm.load(file)
        assert not part.converged and mm.extend(part).summary().equals(fit.summary())
    longer = mm.extend(mm.load(steps[-1]), target_ess=10_000)
    assert longer.converged and longer.to_dict()["superchains"] == 16


def test_so_does_a_run_whose_store_thins_itself(steps, tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "DRAW_BYTES", 16 * 6 * 8 * 300)
    whole = mm.fit(mm.Closed(), simulated(), seed=1, draws=12_000, checkpoint=tmp_path / "whole.nc")
    parts = [part for part in map(mm.load, steps[:-1]) if part._run.sampled]
    assert len(parts) > 1 and whole.to_dict()["thin"] == 64
    for part in parts[:2]:
        again = mm.extend(part)
        assert np.array_equal(again.draws["N"], whole.draws["N"]) and again.matches().equals(whole.matches())


def test_the_number_of_cores_does_not_change_their_draws(fit):
    run = started(simulated(), chains=256)
    drive(run, lambda run: None, dict.fromkeys(STAGES, 0.0), jax.local_devices()[:1] * 3)
    assert np.array_equal(run.kept.values(), fit._run.kept.values())


def test_sizes_follow_the_device_and_its_memory(monkeypatch):
    small, large = simulated(), simulated(4000)
    assert [started(data).chains for data in (small, large)] == [16, 4]
    assert started(small, tuned_for="gpu", draws=1000).chains == 16

    def sizes(gigabytes):
        monkeypatch.setattr(sizing, "_memory", lambda: gigabytes * 10**9)
        run, one = started(large, tuned_for="gpu"), started(large, True, tuned_for="gpu")
        assert run.chains * run.kernel.regime.room * sizing.draw_bytes(run.problem) < gigabytes * 10**9 / 4
        return (
            run.chains,
            sizing.count_lanes(one.problem, one.kernel.regime, one.chains),
            run.kernel.regime.room,
        )

    assert all(less < more for less, more in zip(sizes(0.25), sizes(16)))
    assert started(small, tuned_for="gpu").chains == 4096


@pytest.mark.slow
def test_stated_errors_match_the_spread_over_seeds():
    tables = [
        mm.fit(mm.Closed(), simulated(), seed=seed, chains=256, draws=24).summary() for seed in range(120)
    ]
    means, errors = (np.array([each[name] for each in tables]) for name in ("mean", "mcse"))
    ratios = means.var(axis=0, ddof=1) / (errors**2).mean(axis=0)
    assert (np.abs(np.log(ratios)) < Z * np.sqrt(2 / 119)).all()
    for mean, error, (_, row) in zip(
        means.mean(axis=0),
        means.std(axis=0) / np.sqrt(120),
        mm.fit(mm.Closed(), simulated(), seed=1, target_ess=200_000).summary().iterrows(),
    ):
        assert abs(mean - row["mean"]) < Z * np.hypot(error, row["mcse"])


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, ACCELERATOR])
def test_on_a_ridge_they_leap(shared, options, monkeypatch):
    monkeypatch.setattr(leaps, "_COMPILING", np.inf)  # so that only their slowness to meet calls for it
    with metered() as traffic:
        fit = mm.fit(mm.Closed(), shared / "data" / "closed_400.csv", seed=1, chains=512, **options)
    assert fit.converged and fit._run.kernel.leaping and fit._run.nested
    assert traffic.bytes <= 2 * fit._run.kept.nbytes
    for name, value in CLOSED[-1][3].items():
        assert_mean(fit, name, *value)


@pytest.mark.slow
def test_models_and_data_sets_take_the_settings_of_an_accelerator(shared):
    file, formulas = shared / "data" / "bobcat.csv", {"p": ["~1", "~c"]}
    many, few = (
        mm.compare(mm.Closed(), file, formulas=formulas, seed=1, **options).weights()
        for options in (ACCELERATOR | {"chains": 1024}, {})
    )
    assert (abs(many["weight"] - few["weight"]) < Z * np.hypot(many["mcse"], few["mcse"])).all()
    truth = {"N": 30, "p": 0.25, "delta": 0.4}
    a, b = (
        mm.study(mm.Closed(), truth, occasions=8, datasets=40, seed=1, **options).estimates()
        for options in (ACCELERATOR, {})
    )
    error = (b["upper"] - b["lower"]) / 4 * np.sqrt(2 / 400)
    assert (a["status"] == "converged").all() and (abs(a["estimate"] - b["estimate"]) < Z * error).all()
