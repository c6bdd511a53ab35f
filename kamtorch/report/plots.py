"""Plots of results."""

import math
import textwrap
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kamtorch.io.atomic import atomic_path

#: Series, then rows, then a mean and the half width of its interval.
Panel = Mapping[str, Mapping[str, tuple[float, float]]]

_MARKERS = "oDs^v"  # so that series differ without colour too
_NOTE: dict[str, Any] = {"ha": "right", "va": "bottom", "fontsize": "small", "parse_math": False}
_TALLEST = 200  # inches; matplotlib refuses much more


def plot_intervals(
    panels: Mapping[str, Panel],
    path: Path,
    columns: int = 4,
    notes: Mapping[str, Mapping[str, str]] | None = None,
) -> None:
    """Write a PNG of `panels`, `columns` abreast, with a dot and an error bar for each value.

    `notes` holds, by title and row, a few words to write at that row's end.
    """
    names = [list({row: None for x in panel.values() for row in x}) for panel in panels.values()]
    columns = min(columns, len(panels))
    lines = math.ceil(len(panels) / columns)
    labels = [[_label(row) for row in rows] for rows in names]
    height = 0.8 + 0.3 * max(sum(1 + text.count("\n") / 2 for text in each) for each in labels)
    size = 2.5 + 2.6 * columns, min(lines * height + 0.3, _TALLEST)
    figure = Figure(figsize=size, layout="constrained")
    for place, (title, panel) in enumerate(panels.items()):
        axes = figure.add_subplot(lines, columns, place + 1)
        _draw(axes, panel, names[place])
        for row, note in (notes or {}).get(title, {}).items():
            end = 1, names[place].index(row) - 0.1
            axes.annotate(note, end, xycoords=("axes fraction", "data"), **_NOTE)
        is_repeat = place % columns > 0 and names[place] == names[place - 1]
        shown = [""] * len(names[place]) if is_repeat else labels[place]
        axes.set_yticks(range(len(shown)), shown, parse_math=False)
        axes.set_title(title, fontsize="medium", parse_math=False)
    handles, series = figure.axes[0].get_legend_handles_labels()
    if series:
        figure.legend(handles, series, loc="outside lower center", ncols=len(series), frameon=False)
    with atomic_path(path) as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a box in a label is no fault
        figure.savefig(scratch, format="png", dpi=100)


def _draw(axes: Axes, panel: Panel, rows: list[str]) -> None:
    for place, (series, points) in enumerate(panel.items()):
        offset = 0.25 * (place - (len(panel) - 1) / 2)
        means, margins = zip(*points.values(), strict=True)
        heights = [rows.index(row) + offset for row in points]
        marker = _MARKERS[place % len(_MARKERS)]
        bars = [0 if math.isnan(margin) else margin for margin in margins]
        axes.errorbar(means, heights, xerr=bars, fmt=marker, markersize=5, label=series or None)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    axes.grid(color="0.9")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)


def _label(text: str) -> str:
    return textwrap.fill(text.encode(errors="replace").decode(), 36)
