"""Rows linked by other evidence, and by paired cameras."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import betaln, expit, gammaln, ndtr

import mmjax as mm
from benchmarks import field
from mmjax.cli.app import run
from tests import oracle
from tests.support import FAULTS, Z, assert_mean

LOG = pd.read_csv(FAULTS / "linked_log.csv")


@pytest.mark.slow
def test_collars_do_not_inflate_n():
    fit = mm.fit(mm.Closed(), FAULTS / "known_half.csv", seed=1, target_ess=20_000)
    assert fit.converged and not fit.warnings
    assert_mean(fit, "N", 71.43, 0.05)
    assert_mean(fit, "n", 54.83, 0.02)
    earlier = mm.fit(mm.Closed(linking=False), FAULTS / "known_half.csv", seed=1)
    assert_mean(earlier, "N", 78.2, 0.05)
    assert "overcounts" in earlier.warnings[0] and "linked" not in earlier.draws
    with pytest.raises(mm.InputError, match="chance of being linked"):
        mm.compare([fit, earlier])


def test_the_option_reaches_the_command_line(capsys):
    assert run(["fit", "closed", str(FAULTS / "known_half.csv"), "--ignore-linking", "--draws", "50"]) == 0
    assert "overcounts" in capsys.readouterr().out
    assert (
        run(["fit", "sites", str(FAULTS / "no_depletion.csv"), "--protocol", "removal", "--ignore-linking"])
        == 2
    )
    assert "has no --ignore-linking" in capsys.readouterr().err


GRID = np.linspace(-6, 6, 241)


def closed(history):
    return oracle.closed_history(history, [GRID] * 4, [GRID] * 4, 0, [1] * 5)


def cjs(history):
    return oracle.lifetimes(history, np.flatnonzero(history)[0], [0.7] * 3, [ndtr(GRID)] * 4)


def js(history):
    chances = [
        oracle.with_arrival(each, [1] * 4, [0.7] * 3, [expit(GRID)] * 4) for each in (history, [0] * 4)
    ]
    return chances[0] / (1 - chances[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "probability", "variance", "power"),
    [
        (mm.Closed(), closed, 1.75, 0),
        (mm.CJS(fixed={"phi": 0.7}), cjs, 1.0, 1),
        (mm.JS(fixed={"phi": 0.7, "beta_pent[Intercept]": 0}), js, 1.75, 0),
    ],
    ids=["closed", "cjs", "js"],
)
def test_the_chance_of_being_linked_matches_an_exact_sum(model, probability, variance, power):
    histories = oracle.rows("1100", "0110", "0001", "2000", "0220", "0022", "1020", "0100", "4130")
    data = mm.read_histories(histories, known=[0] * 7 + [1, 0])

    def log_dirichlet(counts):
        return gammaln(counts + 1).sum() - gammaln(counts.sum() + len(counts))

    sizes, weights = [], []
    for _, animals in oracle.matchings(data):
        codes = np.bincount(np.ravel([history for history, _ in animals]), minlength=5)
        log_rest = log_dirichlet(np.array([codes[1], codes[2], codes[3] + codes[4]])) + betaln(
            *(codes[3:] + 1)
        )
        if probability is cjs:
            log_rest += log_dirichlet(
                np.bincount([np.flatnonzero(each)[0] for each, _ in animals], minlength=4)
            )
        over_p = (
            np.exp(-(GRID**2) / 2 / variance) * math.prod(probability(each) for each, _ in animals)
        ).sum()
        sizes.append(len(animals))
        weights.append(
            math.gamma(len(animals) + power)
            * over_p
            * np.exp(log_rest)
            * oracle.linking_factor(data, animals)
        )
    fit = mm.fit(model, data, seed=1, target_ess=20_000)
    assert_mean(fit, "n", np.average(sizes, weights=weights))
    assert_mean(fit, "linked", np.average(3 / (np.array(sizes) + 1), weights=weights))


def test_rows_with_a_code_4_carry_no_factor_flagged_or_not():
    data = mm.read_histories(oracle.rows("110", "011", "220", "002", "410"), known=[0, 0, 0, 0, 1])
    assert "linked" not in mm.fit(mm.Closed(), data, seed=1, draws=10).draws


def test_the_simulator_links_that_share_of_the_animals():
    values = {"N": 4000, "p": 0.4, "delta_1": 0.4, "delta_2": 0.4, "linked": 0.3}
    found = mm.simulate(mm.Closed(), values, occasions=4, seed=1)
    known, seen = found.data.known, found.truth["n"]
    assert abs(known.sum() / seen - 0.3) < Z * math.sqrt(0.21 / seen) and found.truth["linked"] == 0.3
    assert np.array_equal(found.data.codes[known], found.true_histories[found.animal[known]])
    assert np.array_equal(known, found.data.linked)


def test_paired_cameras_give_code_4():
    data = mm.read_histories(LOG, occasion_length=1)
    assert data.data_type == "always" and any("within 60 seconds" in notice for notice in data.notices)
    fit = mm.fit(mm.Closed(), data, seed=1, target_ess=20_000)
    assert_mean(fit, "N", 67.61, 0.005)
    assert_mean(fit, "n", 53.28, 0.005)


DATES = LOG["datetime"].str[:10]
STAMPS = pd.to_datetime(LOG["datetime"])


@pytest.mark.parametrize(
    "log",
    [
        LOG.assign(datetime=STAMPS),
        LOG.assign(datetime=STAMPS.dt.strftime("%d %b %Y %I:%M %p")),
        LOG.assign(datetime=STAMPS.dt.strftime("%Y-%m-%dT%H:%M:%SZ")),
        LOG.assign(datetime=STAMPS.dt.strftime("%Y:%m:%d %H:%M:%S")),
        LOG.assign(datetime=(STAMPS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)),
        LOG.assign(datetime=DATES, Time=STAMPS.dt.time),
        LOG.assign(occasion=STAMPS.dt.day),
    ],
    ids=["stamps", "am and pm", "iso", "exif", "serial", "two columns", "occasions"],
)
def test_times_are_found_however_they_are_written(log):
    data = mm.read_histories(log, occasion_length=None if "occasion" in log else 1)
    assert np.array_equal(data.codes, mm.read_histories(LOG, occasion_length=1).codes)


@pytest.mark.parametrize("dates", [DATES, pd.to_datetime(DATES)], ids=["text", "midnights"])
def test_with_dates_alone_the_user_is_asked(dates):
    log = LOG.assign(datetime=dates)
    asked, told = (mm.read_histories(log, occasion_length=1, both=both) for both in (None, "together"))
    assert asked.data_type == "never" and any("--both together" in notice for notice in asked.notices)
    assert np.array_equal(told.codes, mm.read_histories(LOG, occasion_length=1).codes)
    other = pd.concat([log, log[:2].assign(id="collared", side=["L", "R"])])
    for data in (
        mm.read_histories(other, occasion_length=1),
        mm.read_histories(log, occasion_length=1, both="apart"),
    ):
        assert not any("--both together" in notice for notice in data.notices)
    with pytest.raises(mm.InputError, match="needs times of day"):
        mm.read_histories(log, occasion_length=1, together_within=10)
    # The same holds for histories that were written out with code 3.
    assert any("--both together" in notice for notice in mm.read_histories(asked.to_frame()).notices)
    assert np.array_equal(mm.read_histories(asked.to_frame(), both="together").codes, told.codes)


def test_options_beat_the_clock():
    for options in ({"both": "apart"}, {"data_type": "never"}):
        assert mm.read_histories(LOG, occasion_length=1, **options).codes.max() == 3
    with pytest.raises(mm.InputError, match="number of seconds"):
        mm.read_histories(LOG, occasion_length=1, together_within=-1)


def test_cameras_whose_clocks_differ_draw_a_notice():
    log = LOG.assign(datetime=STAMPS + pd.to_timedelta(120 * (LOG["side"] == "R"), "s"))
    assert any("clocks differ" in notice for notice in mm.read_histories(log, occasion_length=1).notices)
    for options in ({"both": "together"}, {"together_within": 180}):
        data = mm.read_histories(log, occasion_length=1, **options)
        assert np.array_equal(data.codes, mm.read_histories(LOG, occasion_length=1).codes)
    assert mm.read_histories(log, occasion_length=1, both="together", together_within=60).codes.max() == 3


def test_a_burst_across_midnight_is_one_encounter():
    times = ["2031-03-01 23:59:50", "2031-03-02 00:00:10", "2031-03-02 00:00:12", "2031-03-02 05:00:00"]
    data = mm.read_histories({"id": [*"aaab"], "date": times, "side": [*"LRRL"]}, occasion_length=1)
    assert data.codes.tolist() == [[4, 0], [0, 1]] and any("span two" in notice for notice in data.notices)


@given(
    st.lists(
        st.tuples(st.sampled_from("ab"), st.integers(1, 2), st.integers(0, 300), st.sampled_from("LR")),
        max_size=12,
    ),
    st.integers(0, 120),
)
def test_an_occasion_is_code_4_just_if_two_sides_lie_within_the_window(photographs, window):
    photographs = [*photographs, ("c", 1, 0, "L"), ("c", 2, 0, "L")]
    log = pd.DataFrame(photographs, columns=["id", "day", "second", "side"])
    log["date"] = pd.Timestamp("2031-03-01 12:00") + pd.to_timedelta(
        86_400 * log.pop("day") + log.pop("second"), "s"
    )
    data = mm.read_histories(log, occasion_length=1, together_within=window)
    for name, codes in zip(data.ids, data.codes):
        for day, code in enumerate(codes, 1):
            left, right = (
                [x[2] for x in photographs if (x[0], x[1], x[3]) == (name, day, side)] for side in "LR"
            )
            together = any(abs(a - b) <= window for a in left for b in right)
            assert code == (4 if together else bool(left) + 2 * bool(right))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["collars", "paired cameras"])
def test_n_is_unbiased_and_covered_in_the_field(name):
    row = field.measure(name, 300).loc["N"]
    assert abs(row["relative bias"]) < 0.02 and 0.92 <= row["coverage"] <= 0.98
