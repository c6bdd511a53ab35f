"""Tables 1 and 2 of Fano Yela et al. 2017.

Every step is a job of `kamtorch sweep`, so a second run resumes, and `kamtorch table` reads them.
"""

import argparse
from collections.abc import Mapping, Sequence
from pathlib import Path

from kamtorch.papers import corpus
from kamtorch.papers.interference import jobs, report, textbook
from kamtorch.papers.interference.published import LEVELS
from kamtorch.papers.interference.textbook import BASELINE, DETECTING_BASELINE, VARIANTS, Settings
from kamtorch.papers.sources import parser_for, save_tables, settle
from kamtorch.report.plots import plot_intervals
from kamtorch.sweep.tables import Line

_EARLY_STOP = 25  # iterations, as in the released methods
_RATIO_MASK = (
    "+method.against=interference",
    "method.mask._target_=kamtorch.stages.RatioMask",
    "+method.mask.exponent=1",
)


def changes(chosen: Settings) -> dict[str, tuple[jobs.Overrides, jobs.Overrides]]:
    """V3 and the baseline with detection, both under V3's settings; then one change at a time."""
    v3, nmf = (textbook.overrides(name, chosen) for name in ("v3", DETECTING_BASELINE))
    early = [textbook.overrides(name, chosen, _EARLY_STOP) for name in ("v3", DETECTING_BASELINE)]
    return {
        "The same NMF and regions": (v3, nmf),
        "The true regions": ([*v3, "regions=given"], [*nmf, "regions=given"]),
        "V3 without smoothing": ([*v3, "method.kernel.smoothing=0"], nmf),
        "V3 with the baseline's mask": ([*v3, *_RATIO_MASK], nmf),
        f"{_EARLY_STOP} iterations": (early[0], early[1]),
        "The released v3 and nmf": (["method=v3"], ["method=nmf"]),
        "The released v3-ratio and nmf": (["method=v3-ratio"], ["method=nmf"]),
    }


def score_all(options: argparse.Namespace, chosen: Mapping[str, Settings]) -> report.Scores:
    """Both tables on the test split, and at 0 dB the runs that help to explain them."""
    scores: dict[report.Key, Line] = {}
    for level in LEVELS:
        names = [*(VARIANTS if level == 0 else ["v3"]), BASELINE, DETECTING_BASELINE]
        runs: dict[str, jobs.Overrides] = {x: textbook.overrides(x, chosen[x]) for x in names}
        if level == 0:
            for change, (v3, nmf) in changes(chosen["v3"]).items():
                runs |= {f"{change}/v3": v3, f"{change}/nmf": nmf}
        scores |= {(name, level): x for name, x in jobs.run(options, "test", level, runs).items()}
    return scores


def main(argv: Sequence[str] | None = None) -> None:
    parser = parser_for(__doc__, "interference")
    parser.add_argument("--medleydb", type=Path, metavar="DIR", help="the paper's own music")
    parser.add_argument("--quiet-limit", type=int, metavar="N", help="mixtures at -3 and -6 dB")
    parser.add_argument("--device", default="auto", help="auto (the default), cpu, cuda or cuda:N")
    parser.add_argument("--batch-size", type=int, default=4, help="default: 4")
    options = parser.parse_args(argv)
    settle(parser, options)
    if options.medleydb and not options.corpus:
        parser.error("--medleydb takes its noises from the corpus; give that too")
    if options.corpus:
        corpus.needed(options.corpus, "train", "solo")
    chosen, choices = textbook.choose(options)
    scores = score_all(options, chosen)
    tables = report.tables(scores, list(changes(chosen["v3"]))) | choices
    save_tables(tables, options.output / "tables.md", options.quick)
    plot_intervals(report.panels(scores), options.output / "interference-reduction.png", columns=2)
