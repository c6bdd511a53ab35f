"""Table 1 of Fano Yela et al. 2018.

A second run resumes, and `kamtorch table` reads the rows.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import product

from kamtorch.building import choose_device
from kamtorch.papers.shift_invariant import scoring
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

Cells = Mapping[tuple[str, str], Line]  # by method and column


def cells_of(rows: Mapping[str, list[Row]]) -> Cells:
    """Divide each method's rows among the table's columns."""
    chosen = {(m, c): [r for r in rows[m] if r["label"] == c] for m, c in product(rows, COLUMNS)}
    return {key: Line({}, len(own), own) for key, own in chosen.items()}


def paper(method: str, column: str) -> float:
    return TABLE_1[method][COLUMNS.index(column)]


def report(cells: Cells) -> dict[str, str]:
    """The table and the claims in Markdown, by title."""
    table = [
        {"Method": method}
        | {
            column.capitalize(): f"{cells[method, column].interval('nsdr'):.2f} "
            f"({paper(method, column):.2f})"
            for column in COLUMNS
        }
        for method in scoring.METHODS
    ]
    claims = []
    for column, higher, lower in CLAIMS:
        gap = difference(cells[higher, column], cells[lower, column], "nsdr")
        claims.append(
            {
                "Claim": f"{column.capitalize()}: {higher} above {lower}",
                "Paper": f"{paper(higher, column) - paper(lower, column):.2f}",
                "Here": f"{gap:.2f}",
                "Verdict": verdict(gap),
            }
        )
    tracks = sum(len(cells["kam", column].rows) for column in COLUMNS)
    return {
        f"NSDR in dB on {tracks} tracks, with the paper's in brackets": markdown(table),
        "Claims": markdown(claims),
    }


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
    parser.add_argument("--full-raster", action="store_true", help="pool no frames: much slower")
    parser.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")
    options = parser.parse_args(argv)
    settle(parser, options)
    noises = scoring.corpus_noises(options.corpus) if options.corpus else scoring.synthetic_noises()
    takes = QUICK if options.quick else list(product(PIECES, INSTRUMENTS))
    settings = {"transform.step": 0} if options.full_raster else {}
    device = choose_device(options.device)
    with progress_bar("takes") as progress:
        rows = scoring.run(takes, noises, settings, options.output, device, progress)
    cells = cells_of(rows)
    save_tables(report(cells), options.output / "tables.md", options.quick)
    plot_intervals(panels(cells), options.output / "shift-invariant.png", columns=2)
