"""The default method's tables: `python -m experiments.training.judge TABLE CORPUS...`.

thresholds   recall on concerts against false regions on undisturbed pieces
calibration  the `slope` and `offset` that make the confidence a probability, and its plot
cues         detection with each group of cues left out
like         a noise that recurs, found with and without one example of it
evidence     the repair's gain on loud noises with each kind of evidence left out
"""

import argparse
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple, cast

import numpy as np
import torch
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression
from torch import Tensor, nn

import kamtorch
from experiments.training import trials
from experiments.training.signals import RATE
from kamtorch import Region
from kamtorch.stages.detection.cues import CUE_GROUPS
from kamtorch.stages.repair.learned.masking import EVIDENCE

Table = Iterator[Sequence[str]]
# With these, every candidate is returned, and its confidence holds a quarter of the log-odds.
_LOWEST = -2
_EVERYTHING = {"sure_from": _LOWEST, "slope": 0.25, "offset": 0}
_BUDGETS = (10, 30, 100)  # false regions an hour
_SLACK = 0.5  # seconds from a noise within which a region is not false


class Odds(NamedTuple):
    """Log-odds of what the detector found."""

    events: np.ndarray  # for each audible noise, of the best region on it
    false: np.ndarray  # for each region in undisturbed music
    hours: float


def model(args: argparse.Namespace, **overrides: Any) -> nn.Module:
    """The method `concert`, with the shipped weights or those in a folder."""
    if args.weights:
        overrides["levelling.weights.source"] = str(args.weights / "levelling.npz")
        overrides["detector.weights.source"] = str(args.weights / "floor-detector.npz")
    return kamtorch.load("concert", sample_rate=RATE, **overrides)


def candidates(method: nn.Module, audio: Tensor) -> list[tuple[Region, float]]:
    """Each region, and its log-odds."""
    found = cast(list[Region], kamtorch.detect(audio, RATE, method=method))
    return [(x, 4 * float(torch.tensor(x.confidence).logit(1e-7))) for x in found]


def odds(args: argparse.Namespace, method: nn.Module) -> Odds:
    events, false, samples = [], [], 0
    for trial in trials.concerts(args.corpora, args.split):
        found = candidates(method, trial.noisy)
        for event in trial.audible:
            events.append(max((y for x, y in found if x.overlaps(event)), default=-np.inf))
        false += [value for _, value in candidates(method, trial.music)]
        samples += trial.music.shape[1]
    return Odds(np.array(events), np.array(false), samples / RATE / 3600)


def thresholds(args: argparse.Namespace) -> Table:
    events, false, hours = odds(args, model(args, detector=_EVERYTHING))
    print(f"{len(events)} audible noises in {60 * hours:.0f} minutes\n")
    yield "Log-odds", "Recall", "False regions an hour"
    for line in (0, 2, 4, 6, 8, 11, 14):
        yield f"{line:g}", f"{(events > line).mean():.2f}", f"{(false > line).sum() / hours:.0f}"


def cues(args: argparse.Namespace) -> Table:
    yield "Left out", *(f"Recall at {budget} false an hour" for budget in _BUDGETS)
    variants: dict[str, dict[str, Any]] = {"nothing": {}, "repeats": {"repeats": None}}
    variants["second opinion"] = {"detector.second": None}
    for name, change in (variants | {x: {"detector.without": [x]} for x in CUE_GROUPS}).items():
        events, false, hours = odds(args, model(args, detector=_EVERYTHING, **change))
        lines = np.append(-np.sort(-false), _LOWEST)
        lines = lines[[min(round(budget * hours), len(false)) for budget in _BUDGETS]]
        yield name, *(f"{(events > line).mean():.2f}" for line in lines)


def calibration(args: argparse.Namespace) -> Table:
    """A concert with a noise every 12 s and its undisturbed twin count alike."""
    method, seen = model(args, detector=_EVERYTHING), []
    for trial in trials.concerts(args.corpora, args.split):
        for audio, events in ((trial.noisy, trial.events), (trial.music, [])):
            for region, value in candidates(method, audio):
                seen.append((value, any(region.overlaps(event, _SLACK) for event in events)))
    values, is_noise = np.array(seen).T
    fit = LogisticRegression(C=np.inf).fit(values[:, None], is_noise)
    print(f"Fitted here: slope {fit.coef_[0, 0]:.2f}, offset {fit.intercept_[0]:.2f}\n")
    shipped: Any = model(args).get_submodule("detector")
    said = torch.from_numpy(values).mul(shipped.slope).add(shipped.offset).sigmoid().numpy()
    groups = [(said * 5).astype(int).clip(max=4) == fifth for fifth in range(5)]
    rows = [(said[x].mean(), is_noise[x].mean(), x.sum()) for x in groups if x.any()]
    if args.plot:
        _plot_reliability(np.array(rows), args.plot)
    yield "Confidence", "Share that are noises", "Events"
    yield from ((f"{a:.2f}", f"{b:.2f}", str(count)) for a, b, count in rows)


def like(args: argparse.Namespace) -> Table:
    """The example is a piece's first audible noise, which then does not count."""
    method, totals, events, hours = model(args), np.zeros((4, 2)), 0, 0.0
    for trial in trials.recurring(args.corpora, args.split):
        if len(trial.audible) < 2:
            continue
        (start, end), *others = trial.audible
        events, hours = events + len(others), hours + trial.music.shape[1] / RATE / 3600
        lists: list[list[Region]] = []
        for example in (None, [(start, min(end, start + 3))]):
            every = kamtorch.detect(trial.noisy, RATE, method=method, like=example, doubtful=True)
            listed = cast(list[Region], every)
            lists += [[x for x in listed if not x.doubtful], listed]
        for total, found in zip(totals, lists, strict=True):
            total[0] += sum(any(map(event.overlaps, found)) for event in others)
            total[1] += sum(not any(x.overlaps(y, _SLACK) for y in trial.events) for x in found)
    yield "Example", "Events", f"Recall of {events}", "False regions an hour"
    names = product(("none", "one"), ("sure", "doubtful too"))
    for name, (hits, false) in zip(names, totals, strict=True):
        yield *name, f"{hits / events:.2f}", f"{false / hours:.0f}"


def evidence(args: argparse.Namespace) -> Table:
    cases = list(trials.clips(args.corpora, args.split))
    yield "Left out", "Gain, dB"
    for without in [[], *([kind] for kind in EVIDENCE), ["nmf", "neighbours", "shifted"]]:
        method = model(args, without=without)
        outputs = (kamtorch.restore(x.noisy, RATE, method=method, regions=x.events) for x in cases)
        gains = [gain for each in map(trials.gains, cases, outputs) for gain in each]
        yield ", ".join(without) or "nothing", f"{mean(gains):.2f}"


def _plot_reliability(rows: np.ndarray, path: Path) -> None:
    said, true, counts = rows.T
    figure = Figure(figsize=(4.2, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Confidence", ylabel="Share that are noises", aspect=1)
    axes.plot([0, 1], [0, 1], color="0.75")
    axes.errorbar(said, true, 1.96 * np.sqrt(said * (1 - said) / counts), fmt="o")
    for *place, count in rows:
        axes.annotate(f"{count:.0f}", place, xytext=(7, -9), textcoords="offset points")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main() -> None:
    tables = {table.__name__: table for table in (thresholds, calibration, cues, like, evidence)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("corpora", nargs="+", type=Path)
    parser.add_argument("--split", choices=("held-back", "test"), default="held-back")
    parser.add_argument("--weights", type=Path, help="a folder that training wrote to")
    parser.add_argument("--plot", type=Path, help="where `calibration` draws")
    args = parser.parse_args()
    with torch.no_grad():
        for index, row in enumerate(tables[args.table](args)):
            rule = "" if index else "\n" + "| --- " * len(row) + "|"
            print(f"| {' | '.join(row)} |{rule}", flush=True)


if __name__ == "__main__":
    main()
