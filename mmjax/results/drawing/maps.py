"""The maps of a spatial fit or comparison. Each session has a panel."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from mmjax.data.traps.detections import Detections, session_of_rows
from mmjax.data.traps.land.outlines import rings_of
from mmjax.data.traps.survey import Survey
from mmjax.results.drawing.figures import COLOURS, GREY, Plot, literal, panels

_SESSIONS, _LABELS = 6, 45  # that are shown
_LAND = "#e9eef2"
_FAINTEST = 0.05  # the least probability of a pair that is drawn
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) / 2
_SIDES = {
    "left flank": ("<", COLOURS[0]),
    "right flank": (">", COLOURS[1]),
    "whole animal": ("o", COLOURS[2]),
}


def draw(kind: str, result: Any, data: Detections) -> Plot:
    """`result` is a fit or a comparison."""
    match kind:
        case "stations":
            return stations(data)
        case "density":
            return density(data._survey, result.density_surface())
        case "centres":
            return centres(data, result.activity_centres())
    return pairs(data, result.matches(least=_FAINTEST))


def stations(data: Detections) -> Plot:
    survey, counts = data._survey, np.bincount(data.trap, minlength=len(data._survey.xy))
    figure, axes = _sheet(survey, "Stations, their detections, and the moves between them")
    visits = np.unique(np.column_stack([data.animal, data.trap]), axis=0)
    order = np.lexsort([data.occasion, data.animal])
    steps = np.column_stack([data.trap[order][:-1], data.trap[order][1:]])[np.diff(data.animal[order]) == 0]
    steps, scale = np.unique(np.sort(steps), axis=0), _room(survey) / counts.max()
    for session, (panel,) in enumerate(axes):
        _land(panel, survey, session)
        here = survey.session[steps[:, 0]] == session
        moves = survey.xy[steps[here]]
        panel.add_collection(
            LineCollection(list(moves), colors=COLOURS[1], linewidths=0.7, alpha=0.7), autolim=False
        )
        own = np.intersect1d(visits[:, 1], np.flatnonzero(survey.session == session))
        panel.scatter(*survey.xy[own].T, counts[own] * scale, COLOURS[0], alpha=0.55, linewidths=0, zorder=2)
        _stations(panel, survey, session)
    sizes = np.unique(np.round([1, counts.max() / 3, counts.max()]).clip(1)).astype(int)
    keys = [
        _key("o", COLOURS[0], f"{x} detection{'s' * (int(x) > 1)}", np.sqrt(x * scale), 0.55) for x in sizes
    ]
    return _finish(figure, survey, [*keys, Line2D([], [], color=COLOURS[1], linewidth=0.7, label="a move")])


def density(survey: Survey, table: pd.DataFrame) -> Plot:
    """Where the formula makes the expected density vary, that is shown too."""
    varies = (table.groupby(survey.cell_session)["estimate"].nunique() > 1).any()
    shown = {"estimate": "expected by the formula"} if varies else {}
    shown["realised"] = "given the detections"
    figure, axes = _sheet(
        survey, "Density of activity centres" + ", given the detections" * (not varies), len(shown)
    )
    for column, (name, words) in enumerate(shown.items()):
        values = np.nan_to_num(table[name].to_numpy())
        # The centre of an animal that is often seen fills one cell, and would leave the rest of the map blank.
        scale = (
            Normalize(0, np.quantile(values, 0.995))
            if name == "realised"
            else Normalize(values.min(), values.max())
        )
        for session, panel in enumerate(axes[:, column]):
            cells = _cells(
                survey, session, array=values[survey.cell_session == session], norm=scale, cmap="YlGnBu"
            )
            panel.add_collection(cells)
            _stations(panel, survey, session, halo=True)
            panel.set_title(", ".join(filter(None, [panel.get_title(), words * bool(varies)])), fontsize=9)
        beyond = "max" if values.max() > (scale.vmax or 0) else "neither"
        figure.colorbar(
            cells, ax=list(axes[:, column]), label="animals a km²", extend=beyond, shrink=0.7, aspect=25
        )
    return _finish(figure, survey, [])


def centres(data: Detections, table: pd.DataFrame) -> Plot:
    survey, session_of, keys = data._survey, session_of_rows(data), list[Line2D]()
    figure, axes = _sheet(survey, "The likely centre of each history; a circle's radius is its error")
    xy = table[["x", "y"]].to_numpy()
    for session, (panel,) in enumerate(axes):
        _land(panel, survey, session)
        _stations(panel, survey, session)
        keys, few = [], (session_of == session).sum() <= _LABELS
        for label, (marker, colour), rows in _by_side(data):
            rows = rows & (session_of == session)
            widths = 2 * table["spread"].to_numpy()[rows]
            look: dict[str, Any] = {
                "facecolors": "none",
                "edgecolors": colour,
                "linewidths": 0.5,
                "alpha": 0.35,
            }
            circles = EllipseCollection(
                widths, widths, 0, units="xy", offsets=xy[rows], offset_transform=panel.transData, **look
            )
            panel.add_collection(circles, autolim=False)
            panel.scatter(*xy[rows].T, 22 if few else 8, colour, marker=marker, linewidths=0, zorder=4)
            keys.append(_key(marker, colour, label))
        if few and len(axes) == 1:
            _name(panel, data, xy, np.arange(len(xy)))
    return _finish(figure, survey, keys)


def pairs(data: Detections, table: pd.DataFrame) -> Plot:
    """Each row is at the mean of its detections, a little to its own side so that those of one station show."""
    survey, session_of, histories = data._survey, session_of_rows(data), data.histories
    figure, axes = _sheet(survey, "The likely pairs of a left and a right flank")
    xy = pd.DataFrame(survey.xy[data.trap]).groupby(data.animal).mean().to_numpy(copy=True)
    rank = (
        pd.DataFrame(np.column_stack([xy, histories.left, histories.right])).groupby([0, 1, 2, 3]).cumcount()
    )
    xy += 0.17 * survey.spacing * np.column_stack([1.0 * histories.right - histories.left, -1.6 * rank])
    table = table[::-1]
    ends, chance = table[["left_row", "right_row"]].to_numpy(int) - 1, table["probability"].to_numpy()
    keys: list[Line2D] = []
    for session, (panel,) in enumerate(axes):
        _land(panel, survey, session)
        _stations(panel, survey, session)
        shown = np.vstack([survey.working(session), xy[session_of == session]])
        low, high = shown.min(axis=0) - survey.spacing, shown.max(axis=0) + survey.spacing
        panel.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        own, keys = session_of[ends[:, 0]] == session, []
        few = (~histories.linked & (session_of == session)).sum() <= _LABELS
        look: dict[str, Any] = {"norm": Normalize(-0.25, 1), "cmap": "Greys", "zorder": 3}
        lines = LineCollection(
            list(xy[ends[own]]), array=chance[own], linewidths=0.5 + 2.5 * chance[own], **look
        )
        panel.add_collection(lines, autolim=False)
        for label, (marker, colour), rows in _by_side(data):
            if marker != "o":
                panel.scatter(
                    *xy[rows & (session_of == session)].T,
                    26 if few else 10,
                    colour,
                    marker=marker,
                    linewidths=0,
                    zorder=4,
                )
                keys.append(_key(marker, colour, label))
        if few and len(axes) == 1:
            _name(panel, data, xy, np.flatnonzero(~histories.linked))
    shades = [
        Line2D(
            [], [], color=tuple(lines.to_rgba(np.array(x))), linewidth=0.5 + 2.5 * x, label=f"probability {x}"
        )
        for x in (0.1, 0.5, 0.9)
    ]
    return _finish(figure, survey, keys + shades)


def _by_side(data: Detections) -> Iterator[tuple[str, tuple[str, str], np.ndarray]]:
    histories = data.histories
    if histories.data_type == "single":
        yield "centre", _SIDES["whole animal"], np.ones(len(data.ids), bool)
        return
    for (label, look), rows in zip(_SIDES.items(), (histories.left, histories.right, histories.linked)):
        if rows.any():
            yield label, look, rows


def _sheet(survey: Survey, title: str, kinds: int = 1) -> tuple[Plot, np.ndarray]:
    """With its axes as [session, kind]."""
    sessions = min(len(survey.sessions), _SESSIONS)
    wide, high = _extent(survey)
    shape = float(np.clip(high / wide, 0.3, 2.2))
    columns = kinds if kinds > 1 else min(sessions, 3 if shape > 0.7 else 2)
    rows = -(-sessions * kinds // columns)
    width = 8.0 if kinds == 1 else 10.0
    figure, axes = panels(rows, columns, width, 1.7 + rows * min(0.8 * width / columns * shape, 6.5))
    for spare in axes.ravel()[sessions * kinds :]:
        spare.remove()
    axes = axes.ravel()[: sessions * kinds].reshape(sessions, kinds)
    for label, row in zip(survey.sessions, axes):
        for panel in row:
            panel.set(aspect="equal", xlabel=f"x ({survey.units})", ylabel=f"y ({survey.units})")
            panel.set_title(f"session {literal(label, 24)}" * (len(survey.sessions) > 1), fontsize=9)
            panel.ticklabel_format(useOffset=False, style="plain")
            panel.tick_params(labelsize=8)
            panel.xaxis.set_major_locator(MaxNLocator(5 if columns == 1 else 3))
    cut = f" (the first {sessions} of {len(survey.sessions)} sessions)" * (sessions < len(survey.sessions))
    figure.suptitle(title + cut, fontsize=11)
    return figure, axes


def _extent(survey: Survey) -> np.ndarray:
    """Across the widest session, and the highest."""
    spans = [np.ptp(survey.cells[survey.cell_session == at], axis=0) for at in range(len(survey.sessions))]
    return np.max(spans, axis=0) + survey.cell_size


def _cells(survey: Survey, session: int, **look: Any) -> PolyCollection:
    squares = survey.cells[survey.cell_session == session, None] + survey.cell_size * _CORNERS
    return PolyCollection(list(squares), linewidths=0.3, edgecolors="face", rasterized=True, **look)


def _land(panel: Any, survey: Survey, session: int) -> None:
    panel.add_collection(_cells(survey, session, facecolors=_LAND, zorder=0))


def _stations(panel: Any, survey: Survey, session: int, halo: bool = False) -> None:
    """With the edge of the habitat, as far as the mask reaches."""
    own = (survey.session == session) & survey.effort.any(axis=1)
    paired, size = survey.paired.any(axis=1), min(22, _room(survey) / 6)
    for chosen, marker in ((~paired, "+"), (paired, "x")):
        for colour, width in [("white", 1.8)] * halo + [("black", 0.7)]:
            panel.scatter(*survey.xy[own & chosen].T, size, colour, marker=marker, linewidths=width, zorder=3)
    panel.autoscale_view()
    edges = [np.vstack([ring, ring[:1]])[:, :2] for ring in rings_of(survey.outline)]
    panel.add_collection(LineCollection(edges, colors=GREY, linewidths=0.7), autolim=False)


def _room(survey: Survey) -> float:
    """About the area in points of a mark that reaches half way to the next station."""
    span = _extent(survey).max()
    return float(np.clip((380 / min(len(survey.sessions), 2) * survey.spacing / span) ** 2, 40, 450))


def _name(panel: Any, data: Detections, xy: np.ndarray, rows: np.ndarray) -> None:
    flanks = data.histories.data_type != "single"
    for row in rows:
        side = -1 if flanks and data.histories.left[row] else 1
        where = {
            "xytext": (4 * side, 0),
            "textcoords": "offset points",
            "ha": "left" if side > 0 else "right",
        }
        panel.annotate(literal(data.ids[row], 10), xy[row], fontsize=6, va="center", zorder=5, **where)


def _key(marker: str, colour: str, label: str, size: float = 5.0, alpha: float = 1.0) -> Line2D:
    edge = 0.7 if marker in "+x" else 0
    return Line2D(
        [],
        [],
        linewidth=0,
        marker=marker,
        color=colour,
        label=label,
        markersize=size,
        markeredgewidth=edge,
        alpha=alpha,
    )


def _finish(figure: Plot, survey: Survey, keys: list[Line2D]) -> Plot:
    paired = survey.paired.any(axis=1)
    own = [_key("+", "black", "one camera" if paired.any() else "station")] * (not paired.all())
    own += [_key("x", "black", "two cameras")] * bool(paired.any())
    figure.legend(
        handles=own + keys, loc="outside lower center", ncols=7, frameon=False, fontsize=8, columnspacing=1.2
    )
    return figure
