"""Three and four marks, with partly linked rows and marks that were not sampled, against brute force."""

import itertools
import math
from functools import cache

import numpy as np
import pytest
from scipy.special import expit, logit, ndtr, perm

import mmjax as mm
from mmjax.histories.readings import packed
from mmjax.histories.sightings.ties import build_ties, declare_links
from mmjax.histories.words import Labels, Tied, Words, merge
from mmjax.models.binding import bind
from mmjax.models.evaluation import at_draws
from mmjax.models.problem import Binding
from mmjax.parameters.layout import Layout
from mmjax.runtime.arrays import pick
from tests import oracle, several
from tests.support import Z, assert_mean, largest_z, position_of, sample_matchings

THREE = {
    "marks": "abc",
    "kinds": {"a": 0.5, "b": 0.3, "c": 0.4, "ab": 0.2, "bc": 0.1},
    "sampled": ["abc", "ab", "abc", "ac"],
    "rows": [
        ("a", "a . a ."),
        ("a", ". a . a"),
        ("b", "b b . ."),
        ("bc", ". . bc c"),
        ("c", "c . . ."),
        ("ac", ". a . c"),
        ("b", ". . b ."),
        ("abc", "ab,bc . . ."),
        ("abc", ". a . ."),
    ],
    "sex": [None, "M", "F", None, None, "M", None, "F", None],
    "filed": {"abc": 0.2},
    "tied": {"ac": 0.4},
    "ruled_out": [(0, 4)],
}
FOUR = {
    "marks": "abcd",
    "kinds": {"a": 0.5, "b": 0.3, "c": 0.4, "d": 0.6, "ab": 0.2, "bcd": 0.15},
    "sampled": ["abcd", "abc", "abcd", "abd"],
    "rows": [
        ("ab", "ab . a ."),
        ("a", ". a . a"),
        ("bc", ". bc b ."),
        ("c", "c . . ."),
        ("d", "d . . d"),
        ("cd", ". . c ."),
        ("abd", "ab . . d"),
        ("b", ". . . b"),
    ],
    "sex": ["F", None, "M", None, None, None, "F", None],
    "filed": {"cd": 0.3},
    "tied": {"abd": 0.25},
    "ruled_out": [(1, 4)],
}
CASES = {"three": THREE, "four": FOUR}
SEX_EFFECT, TREND = 0.6, -0.3  # on delta


def label(letters):
    return "+".join(letters)


def data_of(case, rows, thinned, with_sex, **fields):
    together = [kind for kind in case["kinds"] if len(kind) > 1]
    if not thinned:
        together += [each for _, records in rows for record in records for each in record if len(each) > 1]
    sampled, covariates = case["sampled"] if thinned else None, {"sex": case["sex"]} if with_sex else None
    return several.to_data(rows, case["marks"], together, sampled, covariates, **fields)


def kinds_in(case, data):
    """With any set that the rows show, and that only an unsampled mark would otherwise explain."""
    names = ["".join(x for at, x in enumerate(case["marks"]) if bits >> at & 1) for bits in data._together]
    return dict.fromkeys(names, 0.05) | case["kinds"]


def values_of(case, kinds, linked=True):
    found = {f"beta_{'alpha' if len(x) > 1 else 'delta'}[type{label(x)}]": logit(q) for x, q in kinds.items()}
    links = {f"linked[{label(x)}]": q for x, q in (case["filed"] | case["tied"]).items()}
    if case["marks"] in case["filed"]:
        links["linked"] = links.pop(f"linked[{label(case['marks'])}]")
    return found | {"beta_p[Intercept]": -0.4} | (links if linked else {})


def closed(seen, p, male, values):
    total = 1 - np.prod(1 - p)
    return np.prod(np.where(seen, p, 1 - p)) / total * shares(values)[male]


def cjs(seen, p, male, values):
    first = np.flatnonzero(seen)[0]
    cohorts = np.exp(values["cohorts"]).reshape(-1, 4)
    return cohorts[male, first] * oracle.lifetimes(seen, first, np.full(3, ndtr(0.7)), p)


def arriving(arrivals):
    def probability(seen, p, male, values):
        each, phi = arrivals(values), np.full(3, expit(0.7))
        total = 1 - oracle.with_arrival([0] * 4, each, phi, p)
        return oracle.with_arrival(seen, each, phi, p) / total * shares(values)[male]

    return probability


def shares(values):
    return np.exp(values.get("shares", [0.0]))


SURVIVAL = {"beta_phi[Intercept]": 0.7}
FAMILIES = {
    "closed": (mm.Closed, {}, {}, closed, expit, 0),
    "cjs": (mm.CJS, {}, SURVIVAL, cjs, ndtr, 1),
    "js": (
        mm.JS,
        {},
        SURVIVAL | {"beta_pent[Intercept]": -1},
        arriving(lambda values: np.exp([0, -1, -1, -1])),
        expit,
        0,
    ),
    "lbjs": (
        mm.LBJS,
        {"phi": "~1", "f": "~1"},
        SURVIVAL | {"beta_f[Intercept]": -1},
        arriving(lambda values: oracle.link_barker_arrivals(np.full(3, expit(0.7)), np.full(3, np.exp(-1)))),
        expit,
        1,
    ),
}


def setting(family, case, thinned, with_sex):
    """A model, its data and its values, with the weight of every way of joining the rows."""
    kind, formulas, given, probability, inverse, power = FAMILIES[family]
    rows = [(held, several.history(text)) for held, text in case["rows"]]
    data = data_of(case, rows, thinned, with_sex, ruled_out=np.array(case["ruled_out"]))
    kinds = kinds_in(case, data)
    model = kind(
        p="~sex" if with_sex else "~1", delta="~type + sex + Time" if with_sex else "~type", **formulas
    )
    given = given | values_of(case, kinds)
    if with_sex:
        given |= {"beta_p[sexM]": 0.9, "beta_delta[sexM]": SEX_EFFECT, "beta_delta[Time]": TREND}
    problem = bind(model, data, Binding())
    values = at_draws(unpacked, problem.density, position_of(problem, given)[None])
    values = {name: x[0] for name, x in values.items()}

    @cache
    def chances(male, at):
        shift = (SEX_EFFECT * male + TREND * (at - 1.5)) * with_sex
        own = {x: expit(logit(q) + shift * (len(x) == 1)) for x, q in kinds.items()}
        return several.record_chances(own, case["sampled"][at] if thinned else case["marks"])

    def of_sex(records, male):
        each = [chances(male, at) for at in range(4)]
        reach = np.array([1 - x.get(several.NOTHING, 0.0) for x in each])
        marks = math.prod(x[record] / s for x, record, s in zip(each, records, reach) if record)
        seen = [int(bool(record)) for record in records]
        return marks * probability(seen, inverse(-0.4 + 0.9 * male) * reach, male, values)

    @cache
    def animal(places):
        sexes = {case["sex"][at] for at in places} - {None} if with_sex else {"F"}
        if len(sexes) > 1 or any(set(pair) <= set(places) for pair in case["ruled_out"]):
            return 0.0
        records = several.laid_over(rows, places)
        linked = several.linking_chance(records, [rows[at][0] for at in places], case["filed"], case["tied"])
        return linked * sum(of_sex(records, int(sex == "M")) for sex in sexes or "FM")

    likelihoods = {each: math.prod(map(animal, each)) for each in several.partitions(rows)}
    return model, data, given, problem, likelihoods, power


def unpacked(density, position, right):
    return density.parameters.unpack(position)[0]


def both_likelihoods(density, position, right):
    values = density.parameters.unpack(position)[0]
    return density.log_likelihood(values, right), density.given(right)(values)


# With marks that were not always sampled, and with a sex that bears on p and on delta.
PLAIN, FULL = (False, False), (True, True)
EXACT = [("closed", "three", *PLAIN), ("closed", "four", *FULL), ("cjs", "three", *FULL)]
EXACT += [("js", "four", True, False), ("lbjs", "three", True, False)]
SWEPT = [("cjs", "three", True, False), pytest.param("closed", "four", *FULL, marks=pytest.mark.slow)]


@pytest.mark.parametrize(("family", "case", "thinned", "with_sex"), EXACT)
def test_the_likelihood_of_every_matching_is_that_of_brute_force(family, case, thinned, with_sex):
    _, _, given, problem, likelihoods, _ = setting(family, CASES[case], thinned, with_sex)
    possible = {animals: x for animals, x in likelihoods.items() if x}
    right = problem.matching.arrange(np.array([several.as_partners(x, problem.matching) for x in possible]))
    positions = np.tile(position_of(problem, given), (len(right), 1))
    assert len(possible) > 20
    for found in at_draws(both_likelihoods, problem.density, positions, right):
        np.testing.assert_allclose(found, np.log(list(possible.values())), atol=1e-6)


@pytest.mark.parametrize(("family", "case", "thinned", "with_sex"), SWEPT)
def test_sweeps_keep_the_enumerated_distribution(family, case, thinned, with_sex):
    model, data, given, problem, likelihoods, power = setting(family, CASES[case], thinned, with_sex)
    weights = {
        several.as_partners(animals, problem.matching): x * math.gamma(len(animals) + power)
        for animals, x in likelihoods.items()
    }
    assert largest_z(sample_matchings(model, data, given), weights) < Z


@pytest.mark.slow
def test_a_fit_has_the_exact_matches_and_abundance_under_a_bound_on_n(tmp_path):
    """Only p and the matching are free. The bound couples the slots."""
    case, most = THREE, 9
    rows = [(held, several.history(text)) for held, text in case["rows"]]
    data = data_of(case, rows, True, False, ruled_out=np.array(case["ruled_out"]))
    fixed = values_of(case, case["kinds"]) | {"beta_delta[Intercept]": 0, "beta_alpha[Intercept]": 0}
    del fixed["beta_p[Intercept]"]
    fit = mm.fit(mm.Closed(fixed=fixed, max_N=most), data, seed=1)
    beta, sizes = np.linspace(-6, 6, 241), np.arange(1, most + 1)[:, None]
    p, chances = expit(beta), [several.record_chances(case["kinds"], each) for each in case["sampled"]]

    def history(records):
        return math.prod(
            p * x.get(record, 0.0) + (1 - p) * (not record) for x, record in zip(chances, records)
        )

    @cache
    def animal(places):
        records = several.laid_over(rows, places)
        linked = several.linking_chance(records, [rows[at][0] for at in places], case["filed"], case["tied"])
        return linked * history(records) * (not set(case["ruled_out"][0]) <= set(places))

    missed, together, by_size = history([several.NOTHING] * 4), np.zeros((len(rows),) * 2), 0.0
    for animals in several.partitions(rows):
        n = len(animals)
        weights = perm(sizes, n) / sizes * missed ** (sizes - n) * math.prod(map(animal, animals))
        weights = weights @ np.exp(-(beta**2) / 3.5)
        by_size += weights
        for places in animals:
            together[np.ix_(places, places)] += weights.sum()
    assert fit.converged
    assert_mean(fit, "N", np.average(sizes[:, 0], weights=by_size))
    fit.save(tmp_path / "fit.nc")
    table = mm.load(tmp_path / "fit.nc").matches()
    assert table.equals(fit.matches())
    exact = together[table["left_row"] - 1, table["right_row"] - 1] / by_size.sum()
    assert len(table) == sum(not set(a[0]) & set(b[0]) for a, b in itertools.combinations(rows, 2))
    assert (np.abs(table["probability"] - exact) <= Z * table["mcse"]).all() and exact.max() > 0.3
    assert table.iloc[-1][["left_marks", "right_marks", "probability", "mcse"]].tolist() == ["a", "c", 0, 0]


def every_animal(case, on_file):
    """Each history over two occasions, with each way in which links could leave its rows."""
    marks, found = case["marks"], []
    sets = [
        "".join(each) for size in range(2, len(marks) + 1) for each in itertools.combinations(marks, size)
    ]
    links = [each for count in range(3) for each in itertools.combinations(sets, count)]
    each = [
        dict.fromkeys([*several.record_chances(case["kinds"], x), several.NOTHING])
        for x in case["sampled"][:2]
    ]
    for records in list(itertools.product(*each)):
        ways = {frozenset(several.rows_of(records, *((x, ()) if on_file else ((), x)))) for x in links}
        found += [
            [
                ("".join(sorted(held)), tuple(frozenset(x for x in one if x[0] in held) for one in records))
                for held in way
            ]
            for way in ways
            if way
        ]
    return found


def of_animals(fixed, position, right):
    density, rows, classes = fixed
    values, animals = density.parameters.unpack(position)[0], merge(*rows)
    own = density.catalogue.records.of_rows(values, classes, animals.profile)
    return density.log_histories(density.all_tables(values), animals) + own


@pytest.mark.parametrize(
    ("case", "on_file"), [("three", True), ("three", False), ("four", True), ("four", False)]
)
def test_the_probabilities_of_all_histories_and_links_sum_to_one(case, on_file):
    # Where d is not sampled, bcd shows as bc, which the model must then allow on every occasion.
    case = CASES[case] | {"sampled": CASES[case]["sampled"][:2], "kinds": CASES[case]["kinds"] | {"bc": 0.1}}
    animals = every_animal(case, on_file)
    place = {row: at for at, row in enumerate(dict.fromkeys(row for rows in animals for row in rows))}
    data, count = data_of(case, list(place), True, False), len(case["marks"])
    problem = bind(mm.Closed("~time", delta="~type * time", alpha="~type + time"), data, Binding())
    joining, records = problem.matching, problem.density.catalogue.records
    # Whole rows are in no pool, so all the rows are laid out afresh, with a blank at the end.
    labels = Labels(
        None, Tied(*(np.append(x, 0) for x in (ties_of_rows(problem, data), data._held.astype(int))), count)
    )
    words = Words(packed(np.pad(data.codes > 0, ((0, 1), (0, 0)))), None, False, (), labels)
    members = np.array(
        [[place[row] for row in rows] + [len(place)] * (count - len(rows)) for rows in animals]
    )
    classes = np.pad(np.stack(list(records.chances.classes(data)), axis=2), ((0, 1), (0, 0), (0, 0)))
    fixed = problem.density, [pick(words, each) for each in members.T], classes[members].any(axis=1)
    position = np.sin(np.arange(len(problem.layout.coordinates)) * 2.0)
    chances = np.exp(at_draws(of_animals, fixed, position[None])[0])
    assert joining.pool.tied and chances.min() > 0 and chances.sum() == pytest.approx(1, abs=1e-9)


def ties_of_rows(problem, data):
    links = declare_links(Layout({}, True), data)
    assert problem.density.catalogue.ties.names == tuple(link.name(data.marks) for link in links)
    return build_ties(data, links, False)[1]
