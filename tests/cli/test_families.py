"""The command line takes its options and its help from the families' cards."""

import re
from dataclasses import fields

import pytest

import mmjax as mm
from mmjax.cli.app import build_app
from mmjax.cli.modelling import OPTIONS
from mmjax.families.listing import FAMILIES

SHARED = {"--prior", "--fix", "--design"}
OF_HISTORIES = {"--delta", "--alpha", "--measured", "--ignore-linking", "--time-unit"}
OF_COHORTS = {"--phi", "--p", "--link", "--age-bins", "--cohort-bins", "--initial-age"} | OF_HISTORIES
MODEL_FLAGS = {
    "closed": {"--p", "--max-n", "--link"} | OF_HISTORIES,
    "cjs": {"--ignore-first-encounter", "--transients"} | OF_COHORTS,
    "lbjs": {"--phi", "--p", "--f", "--paper-priors", "--transients", "--link"} | OF_HISTORIES,
    "js": {"--phi", "--p", "--pent", "--abundance", "--transients", "--link"} | OF_HISTORIES,
    "multistate": {"--psi", "--initial", "--recorded", "--unobserved"} | OF_COHORTS,
    "robust": {"--phi", "--p", "--emigration", "--gamma-leave", "--gamma-stay", "--transients", "--link"}
    | OF_HISTORIES,
    "sites": {"--abundance", "--p", "--phi", "--mixture", "--zero-inflation", "--link"},
    "spatial": {"--lambda0", "--g0", "--sigma", "--density", "--detector", "--shape", "--conditional"}
    | {"--ignore-linking", "--max-sigma", "--link"},
}


def shown(mmjax, *words):
    status, out, _ = mmjax(*words, "--help")
    assert status == 0
    return set(re.findall(r"^\W+?(--[a-z0-9-]+)", out, re.M)), out


def models(line):
    words = ["compare", *line.split()]
    arguments = build_app(words).parse_args(words, exit_on_error=False)[1].arguments
    return arguments["modelling"].models(arguments["family"])


@pytest.mark.parametrize("card", FAMILIES.values(), ids=FAMILIES)
def test_a_card_offers_every_field_of_its_model(card):
    kind = getattr(mm, card.class_name)
    own = {each.name for each in fields(kind) if not each.name.startswith("_")}
    assert kind.family == card.name and kind.__doc__.startswith(card.summary)
    assert {option.field for option in card.options} == own - {"priors", "fixed", "design", "cells"}
    for option in card.options:
        assert (option.takes, option.varied) == (OPTIONS[option.flag].takes, OPTIONS[option.flag].varied)


@pytest.mark.parametrize("command", ["fit", "compare", "simulate", "study"])
@pytest.mark.parametrize("family", MODEL_FLAGS)
def test_help_shows_what_applies(mmjax, command, family):
    (flags, out), (everything, _) = shown(mmjax, command, family), shown(mmjax, command)
    assert flags & {*OPTIONS, *SHARED} == MODEL_FLAGS[family] | SHARED and flags < everything >= set(OPTIONS)
    assert ("--protocol" in flags) == (family == "sites") and ("--traps" in flags) == (family == "spatial")
    assert ("--intervals" in flags) == (family not in ("sites", "spatial"))
    assert family == "spatial" or ("--data-type" in flags) == (family != "sites")
    assert ("--method" in flags) == (family != "lbjs")
    assert family != "sites" or not flags & {"--matches", "--sides", "--side-label"}
    assert command in ("fit", "compare") or "--occasions" in flags
    assert f"mmjax {command} {family} " in out and "FAMILY" not in out


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("--p ~c --max-n 90 closed FILE --ignore-linking", mm.Closed("~c", max_N=90, linking=False)),
        (
            "js FILE --alpha ~time --measured length=length_se --measured girth=0.2",
            mm.JS(alpha="~time", measured={"length": "length_se", "girth": 0.2}),
        ),
        (
            "closed FILE --delta ~1 --time-unit 7 --fix c=0",
            mm.Closed(delta="~1", time_unit=7.0, fixed={"c": 0.0}),
        ),
        (
            "cjs FILE --link logit --ignore-first-encounter --age-bins 0,1,9 --cohort-bins 1,3 --initial-age 0",
            mm.CJS(link="logit", first_encounter=False, age_bins=[0.0, 1.0, 9.0], cohort_bins=[1.0, 3.0]),
        ),
        ("cjs FILE --phi ~age --initial-age born", mm.CJS("~age", initial_age="born")),
        ("lbjs FILE --f ~1 --paper-priors", mm.LBJS(f="~1", paper_priors=True)),
        ("multistate FILE --psi ~to --unobserved X,Y", mm.MultiState(psi="~to", unobserved=["X", "Y"])),
        (
            "robust FILE --emigration markov --gamma-stay ~Time",
            mm.Robust(emigration="markov", gamma_stay="~Time"),
        ),
        ("js FILE --pent ~time --abundance ~sex", mm.JS(pent="~time", abundance="~sex")),
        (
            "sites FILE --mixture zero_inflated --zero-inflation ~woody",
            mm.Sites(mixture="zero_inflated", zero_inflation="~woody"),
        ),
        (
            "spatial FILE --g0 ~bk --detector multi --shape exponential --conditional --max-sigma 90",
            mm.Spatial(g0="~bk", detector="multi", shape="exponential", conditional=True, max_sigma=90.0),
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_flags_give_the_model(line, expected):
    assert models(line) == [expected]


@pytest.mark.parametrize(
    ("family", "order"),
    [
        ("cjs", "phi p delta"),
        ("lbjs", "phi p f"),
        ("js", "abundance phi p pent"),
        ("sites", "abundance phi p"),
    ],
)
def test_a_set_keeps_the_order_that_a_model_prior_follows(family, order):
    names = order.split()
    found = models(f"{family} FILE " + " ".join(f"--{name} ~1 --{name} ~type" for name in sorted(names)))
    assert [int("".join(str(int(getattr(x, name) != "~1")) for name in names), 2) for x in found] == list(
        range(2 ** len(names))
    )


def test_only_a_zero_inflated_model_of_a_set_takes_its_formula():
    formulas = "sites FILE --zero-inflation ~1 --zero-inflation ~woody --mixture poisson"
    found = [(x.mixture, x.zero_inflation) for x in models(f"{formulas} --mixture zero_inflated")]
    assert found == [("poisson", "~1"), ("zero_inflated", "~1"), ("zero_inflated", "~woody")]
    with pytest.raises(mm.InputError, match="needs the mixture"):
        models(formulas)


@pytest.mark.parametrize(
    "option", ["--phi ~1", "--paper-priors", "--ignore-first-encounter", "--initial-age 0"]
)
def test_an_option_of_another_family_is_named(option):
    with pytest.raises(mm.InputError, match=f"A closed model has no {option.split()[0]}. Leave it out"):
        models(f"closed FILE {option}")


@pytest.mark.parametrize("line", ["fit --group sites closed FILE", "fit --quiet closed", "fit closed sites"])
def test_help_finds_the_family_among_other_words(mmjax, line):
    assert "mmjax fit closed " in shown(mmjax, *line.split())[1]
