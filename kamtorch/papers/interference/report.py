"""The tables and the plot, from the scores on the test split."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from kamtorch.papers.interference.published import LEVELS, METRICS, TABLE_1, TABLE_2
from kamtorch.papers.interference.textbook import BASELINE, DETECTING_BASELINE
from kamtorch.papers.sources import difference, verdict
from kamtorch.report.plots import Panel
from kamtorch.sweep.tables import Line, markdown

_DETECTION = ("precision", "recall", "time_precision", "time_recall")

Key = tuple[str, int]  # a name and a level
Scores = Mapping[Key, Line]


def claims(scores: Scores) -> str:
    """Each comparison that the paper makes, in the direction that it finds."""
    rows = []
    comparisons = [
        *((TABLE_1, "", ("v3", level), (BASELINE, level)) for level in LEVELS),
        (TABLE_2, "segment_", ("v2", 0), ("v1", 0)),
        (TABLE_2, "segment_", ("v3", 0), ("v2", 0)),
    ]
    for column, metric in enumerate(METRICS):
        for table, prefix, *pair in comparisons:
            lower, higher = sorted(pair, key=lambda key: table[key][column])
            gap = difference(scores[higher], scores[lower], prefix + metric)
            where = "on segments" if prefix else f"at {higher[1]} dB"
            rows.append(
                {
                    "Claim": f"{metric.upper()}: {higher[0]} above {lower[0]} {where}",
                    "Paper": f"{table[higher][column] - table[lower][column]:.2f}",
                    "Here": f"{gap:.2f}",
                    "Verdict": verdict(gap),
                }
            )
    return markdown(rows)


def beside(scores: Scores, paper: Mapping[Key, Sequence[float]], prefix: str) -> str:
    """One of the paper's tables, with our figures."""
    rows = []
    for key, theirs in paper.items():
        row = {"Method": key[0], "Level": f"{key[1]} dB", "Mixtures": str(len(scores[key].rows))}
        for metric, figure in zip(METRICS, theirs, strict=True):
            row[metric.upper()] = f"{scores[key].interval(prefix + metric):.2f}"
            row[f"{metric.upper()}, paper"] = f"{figure:.2f}"
        rows.append(row)
    return markdown(rows)


def leads(scores: Scores) -> str:
    """V3 against both baselines in NSDR, on all the music and on the corpus's solos alone."""

    def solos(line: Line) -> Line:
        return replace(line, rows=[x for x in line.rows if x["recording"].startswith("solo/")])

    sets = {"": scores, ", solos": {key: solos(line) for key, line in scores.items()}}
    rows = []
    for baseline in (BASELINE, DETECTING_BASELINE):
        for suffix, lines in sets.items():
            if lines["v3", 0].rows:
                gaps = {x: difference(lines["v3", x], lines[baseline, x], "nsdr") for x in LEVELS}
                cells = {f"{level} dB": f"{x:.2f}, {verdict(x)}" for level, x in gaps.items()}
                rows.append({"V3 above": baseline + suffix} | cells)
    return markdown(rows)


def causes(scores: Scores, changes: Sequence[str]) -> str:
    """Both methods' NSDR under each change, and V3's lead."""
    rows = []
    for change in changes:
        v3, nmf = (scores[f"{change}/{side}", 0] for side in ("v3", "nmf"))
        rows.append(
            {
                "Change": change,
                "V3": f"{v3.interval('nsdr').mean:.2f}",
                "Baseline": f"{nmf.interval('nsdr').mean:.2f}",
                **{f"Lead in {x.upper()}": f"{difference(v3, nmf, x):.2f}" for x in METRICS},
            }
        )
    return markdown(rows)


def tables(scores: Scores, changes: Sequence[str]) -> dict[str, str]:
    """All the tables in Markdown, by title."""
    detection = [
        {"Level": f"{level} dB"}
        | {
            x.replace("_", " ").capitalize(): f"{scores['v3', level].interval(x):.2f}"
            for x in _DETECTION
        }
        for level in LEVELS
    ]
    return {
        "Table 1: whole files": beside(scores, TABLE_1, ""),
        "Table 2: disturbed segments": beside(scores, TABLE_2, "segment_"),
        "Claims": claims(scores),
        "Both baselines, in NSDR": leads(scores),
        "One change at a time, at 0 dB": causes(scores, changes),
        "V3's detection": markdown(detection),
    }


def panels(scores: Scores) -> dict[str, Panel]:
    """Both tables as a plot."""
    drawn: dict[str, Panel] = {}
    for title, paper, prefix in (("Whole files", TABLE_1, ""), ("Segments", TABLE_2, "segment_")):
        rows = {f"{name}, {level} dB": (name, level) for name, level in paper}
        for column, metric in enumerate(METRICS):
            drawn[f"{title}: {metric.upper()} in dB"] = {
                "here": {row: scores[key].interval(prefix + metric) for row, key in rows.items()},
                "paper": {row: (paper[key][column], math.nan) for row, key in rows.items()},
            }
    return drawn
