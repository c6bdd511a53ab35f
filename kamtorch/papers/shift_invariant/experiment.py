"""Table 1 of Fano Yela et al. 2018.

A second run resumes, and `kamtorch table` reads the rows.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product

from kamtorch.building import choose_device
from kamtorch.papers.cache import ScoreCache
from kamtorch.papers.shift_invariant import causes, scoring
from kamtorch.papers.shift_invariant.takes import INSTRUMENTS, PIECES, PLAIN, POSITIONS
from kamtorch.papers.sources import difference, parser_for, save_tables, settle, verdict
from kamtorch.progress import progress_bar
from kamtorch.report.plots import Panel, plot_intervals
from kamtorch.sweep.results import Row
from kamtorch.sweep.tables import Line, markdown

COLUMNS = [f"{kind}, {position}" for kind in ("melody", "chords") for position in POSITIONS]
MELODY_REPEATED, MELODY_ONCE, CHORDS_REPEATED, CHORDS_ONCE = COLUMNS
#: The paper's NSDR, by column.
TABLE_1 = {
    "kam": (3.31, -2.40, 4.11, 1.26),
    "prop01": (4.61, 3.87, 4.11, 2.11),
    "prop02": (5.06, 4.22, 4.03, 1.09),
    "prop03": (5.23, 4.36, 4.52, 2.10),
}
#: What the paper's text and table claim: in this column, the first method beats the second.
CLAIMS = [
    *((MELODY_ONCE, method, "kam") for method in scoring.METHODS[1:]),
    (CHORDS_ONCE, "prop01", "kam"),
    (CHORDS_ONCE, "prop03", "kam"),
    *product((MELODY_REPEATED, CHORDS_REPEATED), ("prop01", "prop03"), ["kam"]),
    *product((MELODY_REPEATED, MELODY_ONCE), ("prop02", "prop03"), ["prop01"]),
    *product((CHORDS_REPEATED, CHORDS_ONCE), ["prop03"], ["prop02"]),
]
QUICK = [("melody-1", PLAIN), ("chords-1", PLAIN)]

Rows = Mapping[str, list[Row]]  # by method
Cells = Mapping[tuple[str, str], Line]  # by method and column


def cells_of(rows: Rows) -> Cells:
    """Divide each method's rows among the table's columns."""
    chosen = {(m, c): [r for r in rows[m] if r["label"] == c] for m, c in product(rows, COLUMNS)}
    return {key: Line({}, len(own), own) for key, own in chosen.items()}


def paper(method: str, column: str) -> float:
    return TABLE_1[method][COLUMNS.index(column)]


def table(cells: Cells) -> str:
    """Table 1, with the paper's figures in brackets."""
    rows = [
        {"Method": method}
        | {
            column.capitalize(): f"{cells[method, column].interval('nsdr'):.2f} "
            f"({paper(method, column):.2f})"
            for column in COLUMNS
        }
        for method in scoring.METHODS
    ]
    return markdown(rows)


def claims(cells: Cells) -> str:
    """Each claim's margin and verdict."""
    rows = []
    for column, higher, lower in CLAIMS:
        gap = difference(cells[higher, column], cells[lower, column], "nsdr")
        rows.append(
            {
                "Claim": f"{column.capitalize()}: {higher} above {lower}",
                "Paper": f"{paper(higher, column) - paper(lower, column):.2f}",
                "Here": f"{gap:.2f}",
                "Verdict": verdict(gap),
            }
        )
    return markdown(rows)


def study_table(changed: Mapping[str, Rows]) -> str:
    """Under each change: the first method's NSDR with its paired difference, and the leads."""
    lines = {name: _lines(rows) for name, rows in changed.items()}
    rows = []
    for name, own in lines.items():
        first = next(iter(own))
        row = {"Change": name, first: f"{own[first].interval('nsdr').mean:.2f}"}
        if (moved := difference(own[first], lines[causes.UNCHANGED][first], "nsdr")).mean:
            row[first] += f" ({moved:.2f})"
        for higher, lower in (("prop01", "kam"), ("prop02", "prop01"), ("prop03", "prop01")):
            if {higher, lower} <= set(own):
                row[f"{higher} − {lower}"] = f"{difference(own[higher], own[lower], 'nsdr'):.2f}"
        rows.append(row)
    return markdown(rows)


def raster_table(changed: Mapping[str, Rows]) -> str:
    """Table 1 on the full raster with the pooled figures in brackets, and the paired difference."""
    full, pooled = changed[causes.FULL_RASTER], changed[causes.UNCHANGED]
    rows = []
    for method in scoring.METHODS:
        row = {"Method": method}
        for column in COLUMNS:
            ours, other = (cells_of(x)[method, column].interval("nsdr") for x in (full, pooled))
            row[column.capitalize()] = f"{ours.mean:.2f} ({other.mean:.2f})"
        gap = difference(_lines(full)[method], _lines(pooled)[method], "nsdr")
        rows.append(row | {"Full less pooled": f"{gap:.2f}"})
    return markdown(rows)


def _lines(rows: Rows) -> dict[str, Line]:
    return {method: Line({}, len(own), own) for method, own in rows.items()}


def report(cells: Cells, studies: Mapping[str, Mapping[str, Rows]]) -> dict[str, str]:
    """All the tables in Markdown, by title."""
    tracks = sum(len(cells["kam", column].rows) for column in COLUMNS)
    sections = {
        f"NSDR in dB on {tracks} tracks, with the paper's in brackets": table(cells),
        "Claims": claims(cells),
    }
    for name, changed in studies.items():
        count = len(next(iter(changed[causes.UNCHANGED].values())))
        tabulate = raster_table if name == causes.FULL_RASTER else study_table
        sections[f"{name}; tracks: {count}"] = tabulate(changed)
    return sections


def panels(cells: Cells) -> dict[str, Panel]:
    """The table as a plot."""
    return {
        f"{column.capitalize()}: NSDR in dB": {
            "here": {m: cells[m, column].interval("nsdr") for m in scoring.METHODS},
            "paper": {m: (paper(m, column), math.nan) for m in scoring.METHODS},
        }
        for column in COLUMNS
    }


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, "shift-invariant")
    parser.add_argument(
        "--full-raster", action="store_true", help="pool no frames in Table 1: takes hours"
    )
    parser.add_argument(
        "--one-noise", action="store_true", help="for each take: 240 tracks, not 960"
    )
    parser.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")
    options = parser.parse_args(argv)
    settle(parser, options)
    noises = scoring.corpus_noises(options.corpus) if options.corpus else scoring.synthetic_noises()
    takes = QUICK if options.quick else list(product(PIECES, INSTRUMENTS))
    settings = {"transform.step": 0} if options.full_raster else {}
    device = choose_device(options.device)
    with progress_bar("takes") as progress:
        rows = scoring.run(
            takes, noises, settings, options.output, device, progress, options.one_noise
        )
    cells = cells_of(rows)
    studies = {
        name: causes.run(study, takes, noises, ScoreCache(options.output), device)
        for name, study in (causes.QUICK_STUDIES if options.quick else causes.STUDIES).items()
    }
    save_tables(report(cells, studies), options.output / "tables.md", options.quick)
    plot_intervals(panels(cells), options.output / "shift-invariant.png", columns=2)
