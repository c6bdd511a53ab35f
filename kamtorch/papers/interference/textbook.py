"""The paper's methods on one textbook NMF, with their open settings chosen on `train`."""

import argparse
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from kamtorch.papers.interference import jobs
from kamtorch.papers.random_start import RANDOM_START
from kamtorch.sweep.tables import markdown

VARIANTS = ("v1", "v2", "v3")
#: The baseline as the paper describes it, and the same with V3's detector, which is harder to beat.
BASELINE, DETECTING_BASELINE = "nmf", "nmf with detection"
ITERATIONS = 100  # the paper runs the updates to convergence, and gives no count
_WINDOW = 0.064  # seconds: V3's, which the baseline must share to have the same NMF


class Settings(NamedTuple):
    """The music's rank in the NMF, the detector's threshold, and the neighbours of a KAM."""

    rank: int = 20
    threshold: float = 0.45
    k: int = 21


class Search(NamedTuple):
    """The values to try for each of `Settings`."""

    rank: Sequence[int] = (2, 5, 10, 20, 40)
    threshold: Sequence[float] = (0.0, 0.2, 0.45, 0.8)
    k: Sequence[int] = (7, 21, 61, 181)


QUICK_SEARCH = Search((5, 10), (0.45,), (21,))


def overrides(name: str, settings: Settings, iterations: int = ITERATIONS) -> list[str]:
    """The sweep's overrides for a variant or a baseline.

    The NMF starts at random, and all frames weigh the same in every one of its `iterations`.
    """
    if name in VARIANTS:
        own = [f"method={name}", f"method.kernel.k={settings.k}"]
    else:
        own = ["method=nmf", "method.mask.exponent=1", f"method.transform.window={_WINDOW}"]
    if name == BASELINE:
        own.append("regions=everywhere")
    else:
        own.append(f"method.detector.hmm.threshold={settings.threshold}")
    nmf = {"_target_": RANDOM_START, "rank": settings.rank, "iterations": iterations}
    return [
        *own,
        "method.decomposition.start=null",
        "method.decomposition.iterations=0",
        *(f"method.decomposition.nmf.{key}={value}" for key, value in nmf.items()),
    ]


def choose(options: argparse.Namespace) -> tuple[dict[str, Settings], dict[str, str]]:
    """Each method's settings, and the tables that show the choice, by title.

    One setting is chosen after another, each by the mean NSDR at 0 dB. V1 and V2 take V3's rank
    and threshold, as the paper's Table 2 changes only the kernel.
    """
    search = QUICK_SEARCH if options.quick else Search()
    chosen = dict.fromkeys(("v3", BASELINE, DETECTING_BASELINE), Settings())
    tables = {}
    for field, names in (
        ("rank", list(chosen)),
        ("threshold", ["v3", DETECTING_BASELINE]),
        ("k", VARIANTS),
    ):
        candidates = {
            (name, value): chosen.get(name, chosen["v3"])._replace(**{field: value})
            for name in names
            for value in getattr(search, field)
        }
        runs = {key: overrides(key[0], settings) for key, settings in candidates.items()}
        lines, rows = jobs.run(options, "train", 0, runs), []
        for name in names:
            means = {x: lines[name, x].interval("nsdr").mean for x in getattr(search, field)}
            best = max(means, key=means.__getitem__)
            chosen[name] = candidates[name, best]
            rows.append({field.capitalize(): name} | _cells(means, best))
        tables[f"The choice of {field}: NSDR on train"] = markdown(rows)
    return chosen, tables


def _cells(means: Mapping[float, float], best: float) -> dict[str, str]:
    return {f"{x:g}": f"{mean:.2f}" + " (chosen)" * (x == best) for x, mean in means.items()}
