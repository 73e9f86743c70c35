"""With more marks, an animal weighs what its detections do as one mark's, times the chance of its marks."""

import math
from dataclasses import replace

import numpy as np
import pytest

import mmjax as mm
from mmjax.data.histories.histories import marks_seen
from mmjax.data.histories.making import plain_histories
from mmjax.data.histories.marks.sets import unpacked
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws, values_at
from mmjax.models.problem import Binding
from mmjax.parameters.rates import report_rates
from tests import several
from tests.support import Z, position_of

KINDS = {"a": 0.5, "b": 0.5, "c": 0.5, "ab": 0.5}  # every coefficient is 0
TEXTS = [("a", "a . a ."), ("b", "b b . ."), ("ab", ". . ab a"), ("c", "c . . c"), ("c", ". c . .")]
ROWS = [(held, several.history(text)) for held, text in TEXTS]
STATES = np.array([[1, 0, 2, 0], [1, 2, 0, 0], [0, 0, 2, 1], [2, 0, 0, 1], [0, 2, 0, 0]])
MODELS = {
    "closed": (mm.Closed("~c + h"), [1.0, 1.0, 1.0]),
    "cjs": (mm.CJS(p="~td", transients="~1"), [1.0, 2.0, 1.0]),
    "multistate": (mm.MultiState(), [1.0, 1.0, 1.0]),
    "robust": (mm.Robust(p="~c"), [0.0, 1.0, 0.0]),
}


def log_likelihood(density, position, right):
    return density.log_likelihood(density.parameters.unpack(position)[0], right)


def of_whole_animals(density, position, right):
    return density.log_histories(
        density.tables(density.parameters.unpack(position)[0]), density.catalogue.whole
    )


@pytest.mark.parametrize("family", MODELS)
def test_every_family_joins_the_rows_of_three_marks(family):
    (model, intervals), by_state = MODELS[family], family == "multistate"
    fields = {"intervals": np.array(intervals), "states": ("A", "B") * by_state}
    data = several.to_data(ROWS, "abc", ["ab"], **fields)
    data = replace(data, _readings=unpacked(marks_seen(data), 3) * STATES[..., None]) if by_state else data
    problem = bind(model, data, Binding())
    values = {
        x.name: math.sin(at) for at, x in enumerate(problem.layout.coordinates) if x.name.startswith("beta_p")
    }
    position = position_of(problem, values)

    def states(animal):
        shown = STATES[list(animal)]
        return None if by_state and ((shown > 0) & (shown != shown.max(axis=0))).any() else shown.max(axis=0)

    joined = [each for each in several.partitions(ROWS) if all(states(x) is not None for x in each)]
    animals = list(dict.fromkeys(animal for each in joined for animal in each))
    # As a left side that is flagged whole, beside one row of each side, so that first encounters are modelled.
    shown = np.unique([states(x) if by_state else states(x) > 0 for x in animals], axis=0).astype(int)
    codes = np.vstack([shown > 0, shown[:1] > 0, 2 * (shown[:1] > 0)])
    readings = np.vstack([shown, shown[:1], shown[:1]])[..., None] * unpacked(codes.astype(np.uint8), 2)
    known = np.arange(len(codes)) < len(shown)
    sided = plain_histories(codes, "never", known=known, _readings=readings if by_state else None, **fields)
    other = bind(replace(model, linking=False), sided, Binding())
    own = [
        at
        for at, x in enumerate(problem.layout.coordinates)
        if "delta" not in x.name and "alpha" not in x.name
    ]
    same = np.zeros(len(other.layout.coordinates))
    same[[at for at, x in enumerate(other.layout.coordinates) if "delta" not in x.name]] = position[own]
    weights = dict(zip(map(tuple, shown), at_draws(of_whole_animals, other.density, same[None])[0]))
    chances = several.record_chances(KINDS, "abc")

    def log_animal(animal):
        marks = math.prod(chances[record] for record in several.laid_over(ROWS, animal) if record)
        return math.log(marks) + weights[tuple(states(animal) if by_state else states(animal) > 0)]

    right = problem.matching.arrange(np.array([several.as_partners(x, problem.matching) for x in joined]))
    found = at_draws(log_likelihood, problem.density, np.tile(position, (len(right), 1)), right)
    np.testing.assert_allclose(found, [sum(map(log_animal, each)) for each in joined], atol=1e-6)
    assert len(joined) > 5 and (len(joined) < len(several.partitions(ROWS))) == by_state
    if problem.states:
        # The rows of one animal have its states.
        at = max(range(len(joined)), key=lambda at: max(map(len, joined[at])))
        table = (
            problem.states(position[None], right[at : at + 1]).drop(columns=["id", "time"]).set_index("row")
        )
        first, *rest = (table.loc[row + 1].to_numpy() for row in max(joined[at], key=len))
        assert rest and all(np.allclose(first, each) for each in rest) and np.allclose(table.sum(axis=1), 1)


def test_what_more_marks_cannot_do_is_refused():
    data = several.to_data(ROWS, "abc", [])
    for model, given, method, message in [
        (mm.CJS(first_encounter=False), data, "mcmc", "first_encounter=False is for two sides"),
        (mm.Closed(fixed={"delta[2, type=c]": 0}), data, "mcmc", "row 5, occasion 2: the fixed values"),
        (mm.Closed(), data, "mle", "5 rows that lack some marks"),
    ]:
        with pytest.raises(mm.InputError, match=message):
            mm.fit(model, given, method=method)


def test_each_encounter_reads_the_state_by_itself():
    """On the one occasion that matters, a and b are seen at once, and c and d alone. Two of the three are in vain."""
    rows = [(held, several.history(f". {held}")) for held in ("ab", "c", "d")] + [
        ("abcd", several.history("a a"))
    ]
    data = several.to_data(rows, "abcd", [], states=("A", "B"))
    shown = np.array([[0, 0], [0, 2], [0, 0], [1, 2]])
    data = replace(data, _readings=unpacked(marks_seen(data), 4) * shown[..., None])
    problem = bind(mm.MultiState(recorded="~state", linking=False), data, Binding())
    given = {
        "beta_recorded[Intercept]": -0.3,
        "beta_recorded[stateB]": 0.9,
        "beta_initial[stateB]": 0.4,
    }
    position, joined = position_of(problem, given), several.partitions(rows)
    values = {name: x[0] for name, x in values_at(problem.density, position[None]).items()}
    rates = report_rates(problem.rates, values, {})
    read, initial = (
        np.array([rates[f"{x}={state}]"] for state in "AB"]) for x in ("recorded[state", "initial[state")
    )
    chances = several.record_chances(dict.fromkeys(["a", "b", "c", "d", "ab"], 0.5), "abcd")

    def animal(places):
        states = initial * math.prod(read * [0, 1] if at == 1 else 1 - read for at in places)
        return states.sum() * np.exp(values["cohorts"][1]) * chances[several.laid_over(rows, places)[1]]

    right = problem.matching.arrange(np.array([several.as_partners(x, problem.matching) for x in joined]))
    found = at_draws(log_likelihood, problem.density, np.tile(position, (len(right), 1)), right)
    exact = [math.prod(animal(x) for x in each if x != (3,)) for each in joined]
    assert len(joined) == 5 and np.ptp(found - np.log(exact)) < 1e-6


def test_simulated_encounters_are_read_one_by_one():
    values = {"N": 5000, "phi": 0.8, "p": 0.5, "psi": 0.2, "recorded": 0.7, "delta": 0.5, "alpha[a+b]": 0.5}
    data = mm.simulate(mm.MultiState(), values, occasions=3, marks=list("abc"), seed=1).data
    read = data._readings > 0
    at_once, apart = data._encounters == 1 << 0b011, data._encounters == (1 << 0b001) + (1 << 0b010)
    both = read[apart][:, :2].all(axis=1)
    assert np.array_equal(read[at_once][:, 0], read[at_once][:, 1]) and not read[at_once][:, 0].all()
    assert abs(both.mean() - 0.49) < Z * 0.5 / math.sqrt(len(both)) < 0.2
