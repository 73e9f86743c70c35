"""The plot of a study: precision against design."""

import pandas as pd
from matplotlib.ticker import MaxNLocator

from mmjax.results.drawing.figures import GREY, Plot, literal, panels
from mmjax.results.summary import LEVEL

_MEASURES = {"rmse": "root mean squared error", "width": "width of the 95% interval", "coverage": "coverage"}


def plot_precision(table: pd.DataFrame, against: str, lines: list[str]) -> Plot:
    """`table` holds the rows of one parameter. Bars are two Monte Carlo errors."""
    figure, axes = panels(1, len(_MEASURES), width=10.5, height=3.8)
    numeric = pd.api.types.is_numeric_dtype(table[against])
    for key, rows in table.groupby(lines, sort=False, dropna=False) if lines else [((), table)]:
        rows = rows.sort_values(against) if numeric else rows
        label = ", ".join(str(x) if name == "analysis" else f"{name}={x}" for name, x in zip(lines, key))
        x = rows[against] if numeric else [literal(each, 20) for each in rows[against]]
        for panel, name in zip(axes[0], _MEASURES):
            panel.errorbar(
                x, rows[name], 2 * rows[f"{name}_mcse"], marker="o", capsize=3, label=literal(label)
            )
    for panel, (name, words) in zip(axes[0], _MEASURES.items()):
        panel.set(xlabel=literal(against), ylabel=words)
        if pd.api.types.is_integer_dtype(table[against]):
            panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        if name == "coverage":
            panel.axhline(LEVEL, color=GREY, linestyle=":")
            panel.set_ylim(top=1.01)
        else:
            panel.set_ylim(bottom=0)
    figure.suptitle(f"Precision of {literal(table['parameter'].iloc[0])}")
    if lines:
        figure.legend(
            *axes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
        )
    return figure
