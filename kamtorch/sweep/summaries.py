"""A sweep's lines as Markdown, CSV rows and LaTeX."""

import math
import re
from collections.abc import Sequence

from kamtorch.metrics.intervals import Interval
from kamtorch.sweep.comparisons import Difference, Differences
from kamtorch.sweep.files import Row
from kamtorch.sweep.tables import Line, markdown, metrics_of

_SIGNIFICANT = 0.05  # the corrected p below which LaTeX marks a difference
_LATEX_WORDS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}


def summary_rows(lines: Sequence[Line], differences: Differences) -> list[Row]:
    """For a CSV file: every metric's figure, interval and count of rows, and the `differences`."""
    rows, metrics = [], metrics_of(lines)
    for line, own in zip(lines, differences, strict=True):
        row: Row = {key: _number_or_text(value) for key, value in line.settings.items()}
        row["mixtures"] = len(line.rows)
        for metric in metrics:
            row |= _with_ends(metric, line.interval(metric))
        row["expected"] = line.expected or math.nan
        row |= {f"{metric}_count": len(line.values(metric)) for metric in metrics}
        for metric, (interval, pairs, p, corrected) in own.items():
            row |= _with_ends(f"{metric}_diff", interval) | {f"{metric}_pairs": pairs}
            # As text, since four decimals would show a small p as zero.
            row |= {f"{metric}_p": f"{p:.4g}", f"{metric}_p_holm": f"{corrected:.4g}"}
        rows.append(row)
    return rows


def summary_markdown(
    lines: Sequence[Line], metrics: Sequence[str], differences: Differences
) -> str:
    """These `metrics` with their intervals, each followed by any `differences`."""
    rows = []
    for line, own in zip(lines, differences, strict=True):
        row = {**line.settings, "mixtures": _mixtures(line)}
        for metric in metrics:
            row[metric] = f"{line.interval(metric):.2f}{_rests_on(line, metric)}"
            if any(differences):
                row[f"{metric} diff"] = _markdown_difference(line, own.get(metric))
        rows.append(row)
    return markdown(rows)


def summary_latex(lines: Sequence[Line], metrics: Sequence[str], differences: Differences) -> str:
    """The same table as a `tabular` for the package booktabs."""
    header = [*map(_latex_text, lines[0].settings), "mixtures"]
    for metric in map(_latex_text, metrics):
        header += [metric, rf"$\Delta$ {metric}"] if any(differences) else [metric]
    rows = []
    for line, own in zip(lines, differences, strict=True):
        cells = [*map(_latex_text, line.settings.values()), _mixtures(line)]
        for metric in metrics:
            cells.append(_latex_figure(line.interval(metric)) + _rests_on(line, metric))
            cells += [_latex_difference(line, own.get(metric))] * any(differences)
        rows.append(cells)
    texts = len(lines[0].settings)
    notes = [r"% Needs \usepackage{booktabs}. Means with 95% intervals, clustered by recording."]
    notes += [
        f"% * marks a paired difference with p < {_SIGNIFICANT} after Holm's correction."
    ] * any(differences)
    top, *body = (" & ".join(cells) + r" \\" for cells in (header, *rows))
    start = rf"\begin{{tabular}}{{{'l' * texts}{'r' * (len(header) - texts)}}}"
    ruled = [r"\toprule", top, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*notes, start, *ruled, r"\end{tabular}", ""])


def _with_ends(name: str, interval: Interval) -> Row:
    mean, margin = interval
    return {name: mean, f"{name}_low": mean - margin, f"{name}_high": mean + margin}


def _mixtures(line: Line) -> str:
    return line.share(len(line.rows)) or str(len(line.rows))


def _rests_on(line: Line, metric: str) -> str:
    lacks_rows = len(line.values(metric)) < len(line.rows) and line.shortfall(metric)
    return f" ({line.shortfall(metric)})" if lacks_rows else ""


def _pairs(line: Line, difference: Difference) -> str:
    return f" ({difference.pairs} paired)" if 0 < difference.pairs < len(line.rows) else ""


def _markdown_difference(line: Line, difference: Difference | None) -> str:
    if difference is None:
        return ""
    p = "" if math.isnan(difference.corrected_p) else f", p={difference.corrected_p:.2g}"
    return f"{difference.interval:.2f}{p}{_pairs(line, difference)}"


def _latex_difference(line: Line, difference: Difference | None) -> str:
    if difference is None:
        return ""
    star = "^*" if difference.corrected_p < _SIGNIFICANT else ""
    return _latex_figure(difference.interval, star) + _pairs(line, difference)


def _latex_figure(interval: Interval, mark: str = "") -> str:
    return "--" if math.isnan(interval.mean) else f"${interval:.2f}{mark}$".replace("±", r"\pm")


def _latex_text(text: str) -> str:
    def escaped(letter: str) -> str:
        if letter in _LATEX_WORDS:
            return rf"\{_LATEX_WORDS[letter]}{{}}"
        # After the end of a row, a bracket or a star would be read as an option.
        plain = f"{{{letter}}}" if letter in "[*" else letter if letter.isprintable() else " "
        return rf"\{letter}" if letter in "#$%&_{}" else plain

    return "".join(map(escaped, text))


def _number_or_text(text: str) -> float | str:
    """A setting such as -6 must not be guarded as if it were a formula."""
    is_number = re.fullmatch(r"-\d+(\.\d{1,4})?", text)
    return float(text) if is_number else text
