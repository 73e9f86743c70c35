"""The plots of fits and comparisons."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator
from scipy.stats import rankdata

from mmjax.errors import InputError, choices, listing
from mmjax.formula.grid import Factor, number_label
from mmjax.models.problem import Problem
from mmjax.parameters.labels import few, split_name
from mmjax.results.checks.predictive import PredictiveCheck
from mmjax.results.drawing.figures import COLOURS, GREY, Plot, literal, panels

_CHAINS = 8  # shown
_LINES = len(COLOURS)
_MODELS = 20
_ROWS = 30  # of each side
_COUNTED = {
    "gap": "occasions to the next sighting",
    "span": "occasions, first to last",
    "both sides": "seen at once, by occasion",
    "states": "pair of states in turn",
}
_INCIDENTAL = ("n", "beta", "sigma", "delta", "alpha", "linked")


def main_parameters(table: pd.DataFrame, most: int) -> list[str]:
    """D, N and the rates that are not labelled come first; constants are left out.

    Where there is no N, the first in the table that tells of the animals, such as survival, stands in for it.
    """
    names = list(table.index[table["sd"] != 0])
    own = (name for name in names if split_name(name)[0].partition("_")[0] not in _INCIDENTAL)
    lead = "N" if "N" in names else next(own, "")
    return sorted(names, key=lambda name: (name != "D", name != lead, name == "n", "[" in name))[:most]


def posterior(draws: Mapping[str, np.ndarray], table: pd.DataFrame, parameter: str | None) -> Plot:
    name = _chosen(parameter, draws) or next(iter(main_parameters(table, 1)), None)
    if name is None:
        raise InputError("There is no parameter to plot. See the summary.")
    values, row = draws[name].ravel(), table.loc[name]
    low, high = np.quantile(values, [0.0005, 0.995], method="nearest")
    high = min(high, row["upper"] + 1.5 * (row["upper"] - row["lower"]))
    edges = np.linspace(low, high + 1e-9, 61)
    figure, axes = panels()
    if (values == np.round(values)).all():
        step = max(np.ceil((high - low) / 80), 1)
        edges = np.arange(low - 0.5, high + step, step)
        axes[0, 0].xaxis.set_major_locator(MaxNLocator(integer=True))
    heights, middles = (
        np.histogram(values, edges)[0] / len(values) / np.diff(edges),
        (edges[1:] + edges[:-1]) / 2,
    )
    inside, width = (middles >= row["lower"]) & (middles <= row["upper"]), edges[1] - edges[0]
    label = f"95% interval, {row['lower']:.4g} to {row['upper']:.4g}"
    axes[0, 0].bar(middles[inside], heights[inside], width, color=COLOURS[0], label=label)
    axes[0, 0].bar(middles[~inside], heights[~inside], width, color="#b9c7d2")
    axes[0, 0].axvline(row["median"], color=COLOURS[1], label=f"median, {row['median']:.4g}")
    axes[0, 0].set(xlabel=literal(name), ylabel="posterior density")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    return figure


def traces(draws: Mapping[str, np.ndarray], table: pd.DataFrame, parameter: str | None) -> Plot:
    """The main parameters, and the one with the fewest effective draws."""
    names = (
        [str(parameter)]
        if _chosen(parameter, draws)
        else [*main_parameters(table, 3), table["ess_bulk"].mask(table["sd"] == 0, np.inf).idxmin()]
    )
    names = list(dict.fromkeys(names))
    figure, axes = panels(len(names), 2, width=8.0, height=0.7 + 1.6 * len(names))
    for (trace, ranks), name in zip(axes, names):
        values = draws[name]
        step = max(values.shape[1] // 500, 1)
        bins = ((rankdata(values) - 0.5) * 10 / values.size).astype(int).reshape(values.shape)
        shares = np.array([np.bincount(chain, minlength=10) for chain in bins]) / values.shape[1]
        expected = shares.mean(axis=0)  # ties make the ranks of a count uneven
        odd = np.argsort(-np.abs(shares - expected).max(axis=1))[:_CHAINS]
        trace.plot(np.arange(0, values.shape[1], step), values[odd, ::step].T, linewidth=0.5, alpha=0.7)
        stem, bracket, label = name.partition("[")
        trace.set_ylabel(f"{stem}\n{literal(bracket + label, 20)}".strip(), fontsize=9)
        for chain in odd:
            ranks.plot(
                np.arange(1, 11)[expected > 0],
                shares[chain, expected > 0] / expected[expected > 0],
                linewidth=1,
            )
        ranks.axhline(1, color=GREY, linestyle=":")
        ranks.set(ylim=(0, max(2, ranks.get_ylim()[1])), xlim=(0.5, 10.5), ylabel="share / expected")
    axes[0, 0].set_title(f"Traces of the {len(odd)} least typical of {len(values)} chains", fontsize=10)
    axes[0, 1].set_title("Their ranks: level if the chains agree", fontsize=10)
    axes[-1, 0].set_xlabel("draw")
    axes[-1, 1].set_xlabel("tenth of the pooled draws")
    return figure


def _clocks(problems: Sequence[Problem]) -> dict[str, str]:
    return {
        view: rate.design.grid.clock
        for each in problems
        for rate in each.rates.values()
        for view in rate.views
    }


def series_by_occasion(
    table: pd.DataFrame, problems: Sequence[Problem]
) -> dict[str, dict[str, dict[str, str]]]:
    """The rows that vary by occasion: by parameter, then by group, then by occasion."""
    timed, series = {*_clocks(problems), "N", "residents", "lambda"}, dict[str, dict[str, dict[str, str]]]()
    for name in table.index:
        stem, label = split_name(name)
        if "" in label and stem in timed:
            line = ", ".join(f"{key}={value}" for key, value in label.items() if key)
            series.setdefault(stem, {}).setdefault(line, {})[label[""]] = name
    return series


def by_occasion(table: pd.DataFrame, problems: Sequence[Problem], parameter: str | None, family: str) -> Plot:
    clocks, series = _clocks(problems), series_by_occasion(table, problems)
    if family == "robust":  # only detection goes by occasion
        detection = {view for each in problems for view in each.rates["p"].views}
        clocks |= {stem: "primary period" for stem in series if stem not in detection}
    if not series:
        raise InputError("No parameter of this model varies by occasion. Add a term such as time.")
    stems = [str(parameter)] if _chosen(parameter, series) else list(series)
    figure, axes = panels(len(stems), height=0.6 + 2.1 * len(stems))
    for (panel,), stem in zip(axes, stems):
        lines = dict(list(series[stem].items())[:_LINES])
        places = _places([occasion for names in lines.values() for occasion in names])
        gap = np.diff(sorted(places.values())).min(initial=1e9) if len(places) > 1 else 1
        for number, (line, names) in enumerate(lines.items()):
            rows = table.loc[list(names.values())]
            x = np.array([places[occasion] for occasion in names]) + gap * 0.4 * (
                (number + 0.5) / len(lines) - 0.5
            )
            panel.vlines(x, rows["lower"], rows["upper"], color=COLOURS[number])
            centres = rows["mean"].fillna(rows["median"]) if "median" in rows else rows["estimate"]
            panel.plot(x, centres, "o", color=COLOURS[number], markersize=5, label=literal(line or "all"))
            panel.plot(
                x[rows["lower"].isna()],
                centres[rows["lower"].isna()],
                "o",
                color="white",
                markersize=3,
            )
        if len(places) <= 12:
            panel.set_xticks(list(places.values()), [literal(each, 12) for each in places])
        clock = clocks.get(stem, "time")
        panel.set(ylabel=stem, xlabel="occasion" if clock == "time" else clock, ylim=(0, None))
        if len(lines) > 1:
            left_out = len(series[stem]) - len(lines)
            panel.legend(
                frameon=False,
                fontsize=8,
                loc="center left",
                bbox_to_anchor=(1, 0.5),
                title=f"{left_out} more not shown" if left_out else None,
            )
    hollow = (
        table["lower"][[name for stem in stems for each in series[stem].values() for name in each.values()]]
        .isna()
        .any()
    )
    axes[0, 0].set_title(
        "Estimates with 95% intervals" + "; a hollow one has none" * int(hollow), fontsize=10
    )
    return figure


def curve_choices(problems: Sequence[Problem]) -> list[tuple[str, str]]:
    """The parameters, with the numeric variables along which they can be drawn."""
    found = [
        (view, name)
        for problem in problems
        for rate in problem.rates.values()
        for view in rate.views
        if view != "D"  # another name for density
        for name in rate.variables
        if not few(rate.design.grid.variables[name]) and rate.link != "mlogit"
        if not any(f"factor({name})" in term for term in rate.design.formula.term_labels)
    ]
    return list(dict.fromkeys(found))


def curves(
    predict: Callable[..., pd.DataFrame],
    problems: Sequence[Problem],
    parameter: str | None,
    against: str | None,
) -> Plot:
    """One line for each level of a factor. Other numbers are at their medians, and factors at their first level."""
    offered = curve_choices(problems)
    pairs = [(name, x) for name, x in offered if parameter in (None, name) and against in (None, x)]
    if not pairs:
        raise InputError(
            "A curve needs a parameter with a numeric variable in its formula. This model has: "
            f"{listing(f'{name} against {x}' for name, x in offered) or 'none'}."
        )
    parameter, against = pairs[0]
    cells = predict(parameter).iloc[:, :-4]
    variables = {
        x: rate.design.grid.variables[x]
        for each in problems
        for rate in each.rates.values()
        if parameter in rate.views or rate.name == "p"
        for x in rate.variables
    }
    discrete = [
        name
        for name in cells
        if name != against and (isinstance(variables.get(name), Factor) or cells[name].nunique() <= 2)
    ]
    held = {
        name: cells[name].sort_values().iloc[0 if name in discrete else len(cells) // 2]
        for name in cells
        if name != against
    }
    x, (figure, axes) = np.linspace(cells[against].min(), cells[against].max(), 80), panels()
    by = next((name for name in discrete if cells[name].nunique() <= _LINES), None)
    for level in sorted(cells[by].unique()) if by else [None]:
        rows = predict(parameter, pd.DataFrame({against: x, **held, **({by: level} if by else {})}))
        (line,) = axes[0, 0].plot(x, rows["estimate"], label=literal(f"{by}={_text(level)}"))
        axes[0, 0].fill_between(
            x, rows["lower"], rows["upper"], color=line.get_color(), alpha=0.18, linewidth=0
        )
    others = listing(f"{name}={_text(value)}" for name, value in held.items() if name != by)
    axes[0, 0].set(xlabel=literal(against), ylabel=parameter, ylim=(0, None))
    axes[0, 0].set_title(
        literal("Estimate with its 95% interval" + f", at {others}" * bool(others), 80), fontsize=10
    )
    if by:
        axes[0, 0].legend(frameon=False)
    return figure


def model_weights(table: pd.DataFrame) -> Plot:
    best = table.sort_values("weight", ascending=False, kind="stable")[:_MODELS]
    figure, axes = panels(width=7.5, height=1.1 + 0.28 * len(best))
    places = np.arange(len(best))
    bars = axes[0, 0].barh(places, best["weight"], color=np.where(best["converged"], COLOURS[0], COLOURS[1]))
    notes = [
        f"{x:.3f}" + " (not converged)" * (not done) for x, done in zip(best["weight"], best["converged"])
    ]
    axes[0, 0].bar_label(bars, notes, padding=3, fontsize=8)
    axes[0, 0].set_yticks(places, [literal(label) for label in best.index], fontsize=8)
    shown = f" (the best {len(best)} of {len(table)} models)" * (len(best) < len(table))
    axes[0, 0].set(
        xlabel=f"weight{shown}", xlim=(0, 1.15 * best["weight"].max()), ylim=(len(best) - 0.4, -0.6)
    )
    return figure


def match_grid(table: pd.DataFrame) -> Plot:
    """The rows with the likeliest matches, in that order."""
    if not len(table):
        raise InputError("No two rows can be the same animal, so there is nothing to plot.")
    sides = [table.drop_duplicates(f"{side}_row")[:_ROWS] for side in ("left", "right")]
    kept = table[
        table["left_row"].isin(sides[0]["left_row"]) & table["right_row"].isin(sides[1]["right_row"])
    ]
    grid = kept.pivot(index="left_row", columns="right_row", values="probability")
    grid = grid.reindex(index=sides[0]["left_row"], columns=sides[1]["right_row"]).fillna(0.0)
    figure, axes = panels(width=6.8, height=5.8)
    image = axes[0, 0].imshow(grid, cmap="Blues", vmin=0, aspect="auto")
    axes[0, 0].set_yticks(range(len(grid)), [literal(label, 16) for label in sides[0]["left"]], fontsize=8)
    axes[0, 0].set_xticks(
        range(grid.shape[1]), [literal(label, 16) for label in sides[1]["right"]], fontsize=8, rotation=90
    )
    names = ("second", "first") if "left_marks" in table else ("right", "left")
    axes[0, 0].set(xlabel=f"{names[0]} row", ylabel=f"{names[1]} row")
    figure.colorbar(image, label="probability of being one animal")
    return figure


def check_counts(check: PredictiveCheck) -> Plot:
    """A row of panels for each side, and below them any count that is of all sides."""
    tests, tables = check.p_values.set_index(["side", "count"])["p_value"], check.counts
    order = {side: at for at, side in enumerate(tables["side"].unique())}
    groups = sorted(
        tables.groupby(["side", "count"], sort=False),
        key=lambda each: (each[0][0] == "all", order[each[0][0]]),
    )
    own = sum(side == groups[0][0][0] for (side, _), _ in groups)
    columns = own if own <= 4 else -(-own // 2)
    rows = -(-len(groups) // columns)
    figure, axes = panels(rows, columns, width=9.0, height=0.7 + 2.0 * rows)
    for panel, ((side, count), cells) in zip(axes.flat, groups):
        if count in ("times seen", "stations", "move", "gap", "span"):
            cells = cells[: np.flatnonzero(cells["observed"] + cells["upper"]).max(initial=0) + 2]
        thick, at = min(6, 90 / len(cells)), cells["value"]
        panel.vlines(
            at, cells["lower"], cells["upper"], "#b9c7d2", linewidth=thick, label="95% of replicates"
        )
        panel.plot(
            at, cells["observed"], "o", color=COLOURS[1], markersize=max(0.8 * thick, 1.5), label="observed"
        )
        panel.set(xlabel=_COUNTED.get(count, count))
        panel.set_title(
            f"{literal(side)}: " * (side != "all") + f"p-value {tests[side, count]:.2f}", fontsize=10
        )
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True))
    for panel in axes.flat[len(groups) :]:
        panel.set_visible(False)
    figure.supylabel("count", fontsize=10)
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    return figure


def _chosen(parameter: str | None, known: Mapping[str, Any]) -> str | None:
    if parameter is not None and parameter not in known:
        raise InputError(f"There is no {parameter!r} to plot. {choices(str(parameter), known)}")
    return parameter


def _places(labels: Sequence[str]) -> dict[str, float]:
    try:
        return {label: float(label) for label in labels}
    except ValueError:
        return {label: float(at) for at, label in enumerate(dict.fromkeys(labels))}


def _text(value: Any) -> str:
    return value if isinstance(value, str) or value is None else number_label(float(f"{value:.4g}"))  # type: ignore[return-value]
