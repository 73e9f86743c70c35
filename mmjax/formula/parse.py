"""The text of a formula to its terms. Nothing in a formula is ever run as Python."""

import ast
import math
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import formulaic

from mmjax.errors import InputError
from mmjax.formula.powers import PARSER
from mmjax.formula.quoting import CLASSES, hide_names, show_names

FUNCTIONS = ("I", "factor", "log", "sqrt", "scale", "poly", "offset")
LONGEST = 2000
MOST_TERMS = 1000
_TOO_LARGE = f"it is too large. The limits are {LONGEST:,} characters and {MOST_TERMS:,} terms."
_RANDOM = re.compile(r"(?<=[~+])\s*\(\s*1\s*\|\s*([^\W\d]\w*(?:\s*[:/]\s*[^\W\d]\w*)*)\s*\)\s*(?=$|[+-])")
_RANDOM_ALONE = (
    "add a random term on its own, as '+ (1|time)' or '+ (1|site:time)'. There are no random slopes."
)
_STAND_IN = "_random_term_"  # keeps a random term's place while the rest is parsed
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub, ast.UAdd)
_COMPARISONS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


@dataclass(frozen=True)
class Part:
    """A variable, or a listed function of variables; a term is a product of these."""

    label: str
    tree: ast.expr
    variables: tuple[str, ...]

    def is_logical(self, logicals: Collection[str]) -> bool:
        """Whether it is a comparison, or one of these variables; alone or inside I()."""
        node = self.tree
        while isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id == "I":
            node = node.args[0]
        return isinstance(node, ast.Compare) or (
            isinstance(node, ast.Name) and variable_name(node) in logicals
        )


@dataclass(frozen=True)
class Formula:
    text: str
    intercept: bool
    terms: tuple[tuple[Part, ...], ...]
    heterogeneity: bool  # the term `h`, which has no column
    two_classes: bool  # the term `h2`, likewise
    random: tuple[tuple[str, ...], ...]  # the factors of each term such as `(1|time)` or `(1|site:time)`

    @property
    def individual(self) -> bool:
        """Whether animals differ in a way that must be summed out."""
        return self.heterogeneity or self.two_classes

    @property
    def random_time(self) -> bool:
        return ("time",) in self.random

    @cached_property
    def column_variables(self) -> tuple[str, ...]:
        """Those of the terms that have columns."""
        return tuple(dict.fromkeys(name for term in self.terms for part in term for name in part.variables))

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys([*self.column_variables, *(name for each in self.random for name in each)])
        )

    @property
    def term_labels(self) -> list[str]:
        labels = [":".join(sorted(part.label for part in term)) for term in self.terms]
        labels += ["h"] * self.heterogeneity + [CLASSES] * self.two_classes
        return labels + [random_label(sorted(factors)) for factors in self.random]


def random_label(factors: Iterable[str]) -> str:
    return f"(1|{':'.join(factors)})"


def parse(text: str, parameter: str) -> Formula:
    if not isinstance(text, str):
        raise InputError(f'The formula for {parameter} must be text such as "~time", not {text!r}.')
    try:
        return _parse(text.strip())
    except (InputError, RecursionError) as error:
        cause = error if isinstance(error, InputError) else "it is nested too deeply. Write it more simply."
        raise InputError(f"In the formula for {parameter}, {text[:80]!r}: {cause}") from None


def is_offset(column: str) -> bool:
    """An offset is a column of the design whose coefficient is held at 1."""
    return column.startswith("offset(")


def variable_name(node: ast.Name) -> str:
    """The variable that a node names. Some of R's names are hidden from Python's parser."""
    return show_names(node.id)


@lru_cache(maxsize=1024)
def _parse(text: str) -> Formula:
    text = text if "~" in text else f"~{text}"
    if len(text) > LONGEST:
        raise InputError(_TOO_LARGE)
    plain = hide_names(text)
    fixed = _RANDOM.sub(f" {_STAND_IN} ", plain)
    if not text.startswith("~") or text.count("~") > 1 or not text[1:].strip():
        raise InputError('write one "~" and then the terms, as in "~1" or "~time + c".')
    if "|" in fixed:
        raise InputError(_RANDOM_ALONE)
    if "{" in plain:
        raise InputError(f"Python code is not allowed. The functions are {', '.join(FUNCTIONS)}.")
    _check_size(plain)
    try:
        parsed = list(formulaic.Formula(fixed, _parser=PARSER))
    except Exception as error:  # formulaic passes on SyntaxError and others besides its own
        raise InputError(f"cannot be read. {show_names(str(error)).partition(chr(10))[0]}") from None
    terms = [tuple(_part(factor) for factor in term.factors) for term in parsed if str(term) != "1"]
    labels = [[part.label for part in term] for term in terms]
    alone = [str(term) for term in parsed if str(term) != "1"]  # a name in backquotes is still hidden here
    for term, names in zip(terms, labels):
        if names != [_STAND_IN] and any(_STAND_IN in part.variables for part in term):
            raise InputError(_RANDOM_ALONE)
        if names != ["h"] and any("h" in part.variables for part in term):
            raise InputError(f"the term {':'.join(names)!r} is not allowed: add 'h' on its own, as '+ h'.")
        if any("offset(" in name[len(names) == 1 :] for name in names):
            raise InputError(f"the term {':'.join(names)!r} is not allowed: add an offset on its own.")
    formula = Formula(
        text=text,
        intercept=len(terms) < len(parsed),
        terms=tuple(term for term, name in zip(terms, alone) if name not in ("h", CLASSES, _STAND_IN)),
        heterogeneity="h" in alone,
        two_classes=CLASSES in alone,
        random=_random_terms(plain),
    )
    if formula.heterogeneity and formula.two_classes:
        raise InputError("'h' and 'h2' cannot be in one formula. Keep one; or, for a covariate, write `h2`.")
    if not formula.intercept and not formula.terms:
        raise InputError("no coefficient is left. Keep the intercept, or add a term.")
    return formula


def _random_terms(plain: str) -> tuple[tuple[str, ...], ...]:
    """As in lme4, (1|a/b) is (1|a) + (1|a:b)."""
    found: dict[frozenset[str], tuple[str, ...]] = {}
    for inside in _RANDOM.findall(plain):
        factors: tuple[str, ...] = ()
        for nested in inside.split("/"):
            names = [name.strip() for name in nested.split(":")]
            for name in {"h", CLASSES} & set(names):
                raise InputError(f"{name!r} cannot be in a random term: add it on its own, as '+ {name}'.")
            factors = tuple(dict.fromkeys([*factors, *map(show_names, names)]))
            found.setdefault(frozenset(factors), factors)
    return tuple(found.values())


def _check_size(text: str) -> None:
    """Refuse what would expand to a vast number of terms, before expanding it."""
    bare = re.sub(r"\b\w+\([^()]*\)", "x", text)
    if _count_terms(iter(re.findall(r"[\w.]+|\S", bare[1:]))) > MOST_TERMS:
        raise InputError(_TOO_LARGE)


def _count_terms(tokens: Iterator[str]) -> int:
    """An upper bound on the terms of a sum, read up to its closing bracket."""
    total, product, last, operator = 0, 0, 1, "+"
    for token in tokens:
        if token == ")":
            break
        if token in "+-*:/^":
            operator = "^" if operator + token == "**" else token
            continue
        if operator == "^" and token.isdigit():
            power = min(int(token), last)
            size = sum(math.comb(last, order + 1) for order in range(min(power, 12)))
            product, last = product // last * size, size
        else:
            last = max(_count_terms(tokens), 1) if token == "(" else 1
            if operator in "+-":
                total, product = total + product, last
            else:
                product = product * last + (0 if operator == ":" else product + last)
        product, operator = min(product, MOST_TERMS + 1), ":"
    return total + product


def _part(factor: "formulaic.parser.types.Factor") -> Part:
    label = show_names(factor.expr)
    if factor.eval_method.value == "lookup":
        return Part(label, ast.Name(factor.expr), (label,))
    if factor.eval_method.value == "literal":
        raise InputError(f"{label!r} is not a term. To multiply by a number, write I({label} * x).")
    try:
        tree = ast.parse(factor.expr.replace("^", "**"), mode="eval").body
    except SyntaxError:
        raise InputError(f"the term {label!r} cannot be read.") from None
    return Part(show_names(factor.expr.replace(" ", "")), tree, tuple(_variables(tree, label)))


def _variables(node: ast.expr, label: str) -> list[str]:
    """The variables of an expression, refusing any construct that is not listed."""
    match node:
        case ast.Name():
            return [variable_name(node)]
        case ast.Constant(value=int() | float() | str()):
            return []
        case ast.UnaryOp(op=op, operand=operand) if isinstance(op, _OPERATORS):
            return _variables(operand, label)
        case ast.BinOp(left=left, op=op, right=right) if isinstance(op, _OPERATORS):
            return _variables(left, label) + _variables(right, label)
        case ast.Compare(left=left, ops=[op], comparators=[right]) if isinstance(op, _COMPARISONS):
            return _variables(left, label) + _variables(right, label)
        case ast.Call(func=ast.Name(id="poly"), args=[x, ast.Constant(value=int())], keywords=[]):
            return _variables(x, label)
        case ast.Call(func=ast.Name(id="poly")):
            raise InputError(f"write the term {label!r} with a whole degree, as in poly(x, 2).")
        case ast.Call(func=ast.Name(id=name), args=[x], keywords=[]) if name in FUNCTIONS:
            return _variables(x, label)
    raise InputError(
        f"the term {label!r} is not allowed. A formula is not Python code: it may hold variables, "
        f"arithmetic and the functions {', '.join(FUNCTIONS)}."
    )
