"""The value of a formula's parts on a grid, with R's meaning."""

import ast
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mmjax.errors import InputError, listing
from mmjax.formula.grid import Factor, Grid, Variable, collapse, to_factor
from mmjax.formula.parse import Formula, Part, variable_name

MOST_DEGREE = 20
_OPERATIONS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}

Value = Variable | list[np.ndarray]  # a list holds the columns of a polynomial


@dataclass(frozen=True)
class Evaluator:
    """Evaluates parts. Levels, centres and scales are learnt on the first grid and reused on later ones."""

    grid: Grid
    learnt: dict[Any, Any]

    def __call__(self, part: Part) -> Value:
        with np.errstate(all="ignore"):
            value = self._value(part.tree, part)
        if isinstance(value, Factor):
            return self._with_used_levels(value, part)
        for column in value if isinstance(value, list) else [value]:
            idle = part.label.startswith("offset(log(") and np.isneginf(column).any()
            remedy = "An effort of 0 has no log: mark an occasion without effort as unsurveyed." * bool(idle)
            self._require(np.isfinite(column), part, "is missing or not a finite number", remedy)
        return value

    def _require(self, valid: np.ndarray, part: Part, problem: str, remedy: str = "") -> None:
        if not valid.all():
            for profile, column in np.argwhere(self.grid.used & ~valid)[:1].tolist():
                raise InputError(
                    f"{self.grid.place(profile, column)}: {part.label} {problem}. "
                    f"Give it a value there, or leave it out of the formula. {remedy}".strip()
                )

    def _with_used_levels(self, factor: Factor, part: Part) -> Factor:
        self._require(factor.codes >= 0, part, "is missing", self.grid.for_unknown.get(part.label, ""))
        present = np.unique(factor.codes[collapse(self.grid.used, factor.shape)])
        levels = self.learnt.setdefault(part.label, tuple(factor.levels[code] for code in present))
        position = {level: code for code, level in enumerate(levels)}
        for code in present:
            if factor.levels[code] not in position:
                raise InputError(
                    f"{part.label} has no level {factor.levels[code]!r} in the fitted data. "
                    f"Its levels are {listing(levels, 20)}."
                )
        recode = np.array([position.get(level, -1) for level in factor.levels] + [-1])
        return replace(factor, codes=recode[factor.codes], levels=levels)

    def _value(self, node: ast.expr, part: Part) -> Value:
        match node:
            case ast.Name():
                return self.grid.variables[variable_name(node)]
            case ast.Constant(value=int() | float() as number):
                return np.full((1, 1), float(number) if abs(number) < 1e300 else np.inf)
            case ast.UnaryOp(op=op, operand=operand):
                return _OPERATIONS[type(op)](self._number(operand, part))
            case ast.BinOp(left=left, op=op, right=right):
                return _OPERATIONS[type(op)](self._number(left, part), self._number(right, part))
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                return self._compare(left, op, right, part)
            case ast.Call(func=ast.Name(id="I"), args=[x]):
                return self._value(x, part)
            case ast.Call(func=ast.Name(id="offset"), args=[x]):
                return self._number(x, part)
            case ast.Call(func=ast.Name(id="factor"), args=[x]):
                value = self._value(x, part)
                return value if isinstance(value, Factor) else to_factor(self._number(x, part))
            case ast.Call(func=ast.Name(id="log" | "sqrt" as name), args=[x]):
                return getattr(np, name)(self._number(x, part))
            case ast.Call(func=ast.Name(id="scale"), args=[x]):
                return self._polynomials(x, 1, part, unit_variance=True)[0]
            case ast.Call(func=ast.Name(id="poly"), args=[x, ast.Constant(value=int() as degree)]):
                return self._polynomials(x, degree, part, unit_variance=False)
        raise InputError(f"The term {part.label!r} needs a number where it has text.")

    def _number(self, node: ast.expr, part: Part) -> np.ndarray:
        value = self._value(node, part)
        if not isinstance(value, np.ndarray):
            raise InputError(
                f"The term {part.label!r} does arithmetic on {ast.unparse(node)!r}, which is not one number. "
                "Use a numeric variable, such as Time for time."
            )
        return value

    def _compare(self, left: ast.expr, op: ast.cmpop, right: ast.expr, part: Part) -> np.ndarray:
        factor = self._value(left, part)
        if isinstance(factor, Factor) and isinstance(right, ast.Constant) and type(op) in (ast.Eq, ast.NotEq):
            level = str(right.value)
            if level not in self.learnt.setdefault(("levels", ast.dump(left)), factor.levels):
                raise InputError(f"In {part.label!r}, {level!r} is not one of {listing(factor.levels)}.")
            equal = np.array([*(other == level for other in factor.levels), False])[factor.codes]
            return np.where(factor.codes < 0, np.nan, equal == isinstance(op, ast.Eq))
        a, b = self._number(left, part), self._number(right, part)
        return np.where(np.isnan(a + b), np.nan, _OPERATIONS[type(op)](a, b))

    def _polynomials(self, node: ast.expr, degree: int, part: Part, unit_variance: bool) -> list[np.ndarray]:
        """Orthogonal polynomials by their three-term recurrence, over the units on which x varies."""
        x = self._number(node, part)
        self._require(np.isfinite(x), part, "is missing or not a finite number")
        key = (ast.dump(node), degree)
        if key not in self.learnt:
            weights = collapse(self.grid.used, x.shape).astype(float)
            weights *= self.grid.row_weights[:, None] if x.shape[0] > 1 else 1.0
            weights *= self.grid.column_weights if x.shape[1] > 1 else 1.0
            self.learnt[key] = _recurrence(x[weights > 0], weights[weights > 0], degree, part)
        centres, norms = self.learnt[key]
        columns = [np.zeros_like(x), np.ones_like(x)]
        for order in range(degree):
            columns.append((x - centres[order]) * columns[-1] - norms[order + 1] / norms[order] * columns[-2])
        spread = np.sqrt(norms[1] - 1) if unit_variance else 1.0
        return [column / np.sqrt(norm) * spread for column, norm in zip(columns[2:], norms[2:])]


def reads_weights(formula: Formula) -> bool:
    """Whether its columns may depend on how many animals share each profile."""
    nodes = (node for term in formula.terms for part in term for node in ast.walk(part.tree))
    return any(isinstance(node, ast.Name) and node.id in ("scale", "poly") for node in nodes)


def _recurrence(
    x: np.ndarray, weights: np.ndarray, degree: int, part: Part
) -> tuple[list[float], list[float]]:
    distinct = len(np.unique(x))
    if not 1 <= degree < min(distinct, MOST_DEGREE + 1):
        raise InputError(
            f"The term {part.label!r} needs a degree from 1 to {MOST_DEGREE} that is less than the number "
            f"of distinct values, which is {distinct}."
        )
    centres, norms = [], [1.0, weights.sum()]
    before, column = np.zeros_like(x), np.ones_like(x)
    for _ in range(degree):
        centres.append(weights @ (x * column**2) / norms[-1])
        before, column = column, (x - centres[-1]) * column - norms[-1] / norms[-2] * before
        norms.append(weights @ column**2)
    return centres, norms
