import numpy as np
import pytest

from mmjax import InputError
from mmjax.formula.design import build_design
from mmjax.formula.grid import Grid, to_factor
from mmjax.formula.parse import parse

X = np.array([[1.0, 2.0, 4.0, 9.0]])
VARIABLES = {
    "x": X,
    "date.1": X + 1,
    "gap": np.array([[1.0, np.nan, 2.0, 3.0]]),
    "time": to_factor(np.array([[1, 2, 3, 10]])),
    "sex": to_factor(np.array([["Male"], ["female"]], dtype=object)),
    "many": to_factor(np.arange(4.0)[None]),
}
GRID = Grid(VARIABLES, np.ones((2, 4), bool), lambda row, column: f"occasion {column + 1}", np.ones(2))


def columns(text):
    return build_design(parse(text, "p"), GRID, "p").columns


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("~1", "Intercept"),
        ("time", "Intercept time2 time3 time10"),
        ("~time - 1", "time1 time2 time3 time10"),
        ("~0 + sex + time", "sexfemale sexMale time2 time3 time10"),
        ("~sex * x", "Intercept sexMale x sexMale:x"),
        ("~sex:x", "Intercept sexfemale:x sexMale:x"),
        ("~x + sex:x + h", "Intercept x sexMale:x"),
        ("~(x + sex)^2", "Intercept x sexMale x:sexMale"),
        ("~factor(x) + date.1", "Intercept factor(x)2 factor(x)4 factor(x)9 date.1"),
        ("~poly(x, 2) + I(x^2)", "Intercept poly(x,2)1 poly(x,2)2 I(x^2)"),
    ],
)
def test_columns_are_named_and_coded_as_in_r(text, names):
    assert list(columns(text)) == names.split()


def test_functions_mean_what_they_mean_in_r():
    found = columns("~I(x^2) + I(-x^2 / 2) + log(date.1) + sqrt(x) + scale(x) + poly(x, 2) + I(x > 2) - 1")
    q, r = np.linalg.qr(np.vander(X[0], 3, increasing=True))
    polynomial = (q * np.sign(np.diag(r))).T[1:, None]
    expected = [X**2, -(X**2) / 2, np.log(X + 1), np.sqrt(X), (X - 4) / X.std(ddof=1), *polynomial]
    expected += [X <= 2, X > 2]  # with no intercept, the first factor keeps all its levels
    np.testing.assert_allclose(list(found.values()), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("~rain", "unknown term 'rain'"),
        ("~gap", "occasion 2: gap is missing"),
        ("~log(x - 1)", r"occasion 1: log\(x-1\) is missing or not a finite"),
        ("~I(time * 2)", "arithmetic on 'time'"),
        ("~h:x", "'h:x' is not allowed"),
        ("~poly(x, 4)", "distinct values"),
        ("~-1", "no coefficient"),
        ("~x +", "cannot be read"),
        ("y ~ x", 'one "~"'),
        ("~(x | time)", "no random slopes"),
        ("~x:(1 | time)", "random term on its own"),
        ("~I(x + (1 | time) + 1)", "random term on its own"),
        ("~(1 | rain)", "unknown term 'rain'"),
        ("~(1 | h)", "cannot be in a random term"),
        ("~h + h2", "cannot be in one formula"),
        ("~x:h2", "add 'h2' on its own"),
        ("~I(9**9**9**9)", "not a finite"),
        ("~" + "*".join(f"x{number}" for number in range(30)), "too large"),
        ("~(" + "+".join(f"x{number}" for number in range(30)) + ")^20", "too large"),
    ],
)
def test_a_bad_formula_is_named(text, message):
    with pytest.raises(InputError, match=message):
        columns(text)


@pytest.mark.parametrize(
    "code",
    [
        "open('{}', 'w')",
        "I(open('{}', 'w'))",
        "{{open('{}', 'w')}}",
        "I(__import__('os').mkdir('{}'))",
        "I(x.T[0])",
    ],
)
def test_python_is_refused_and_not_run(code, tmp_path):
    with pytest.raises(InputError, match="Python code"):
        columns("~" + code.format(tmp_path / "made"))
    assert not list(tmp_path.iterdir())


def test_words_of_the_formula_language_are_not_taken_for_names():
    assert parse("~x %in% time", "p").term_labels == ["time", "time:x"]
    assert parse("~I(x == True) + `in`", "p").variables == ("x", "in")
