"""Tables about a detector, from a sweep on concerts: `python -m experiments.detection_tables`.

thresholds   recall against false regions an hour, for several least confidences
budgets      recall where the threshold allows so many false regions an hour
calibration  how well the confidence predicts that an event is a noise
recurring    recall of all but each piece's first noise, which `regions=example` gives away

Each job in the folder gets its own lines. Only events that a job listed can count, so lower
`method.detector.doubtful_from` in the sweep to see low thresholds.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logit
from sklearn.linear_model import LogisticRegression

from kamtorch import KamtorchError
from kamtorch.sweep.results import Row
from kamtorch.sweep.tables import Line, gather, markdown

Table = Iterator[dict[str, str]]

_THRESHOLDS = (0.2, 0.35, 0.5, 0.65, 0.8)  # confidences
_BUDGETS = (10, 30, 100)  # false regions an hour
_BINS = 5  # of the confidence, in the table of calibration


class Detections(NamedTuple):
    """What one job stored."""

    noises: list[Row]  # each audible noise, with the confidence of the surest event on it
    events: list[Row]  # each event that was listed, with and without the added noises
    hours: float  # of music

    @staticmethod
    def of(line: Line) -> "Detections":
        """From all shards and seeds of a `line`."""
        if not (events := line.details("detections.csv")):
            raise KamtorchError(f"{line.title}: listed no events on concerts")
        return Detections(line.details("segments.csv"), events, sum(line.values("minutes")) / 60)

    def recall(self, above: float) -> str:
        return f"{np.mean([noise['confidence'] > above for noise in self.noises]):.2f}"

    def false_confidences(self) -> np.ndarray:
        """Of the events in the music without added noises, in falling order."""
        return -np.sort([-event["confidence"] for event in self.events if event["in_clean"]])


def thresholds(found: Detections) -> Table:
    for least in _THRESHOLDS:
        false = f"{(found.false_confidences() > least).sum() / found.hours:.0f}"
        yield {"Above": f"{least:g}", "Recall": found.recall(least), "False an hour": false}


def budgets(found: Detections) -> Table:
    false = np.append(found.false_confidences(), 0)
    least = {x: false[min(round(x * found.hours), len(false) - 1)] for x in _BUDGETS}
    yield {f"Recall at {x} false an hour": found.recall(least[x]) for x in _BUDGETS}


def calibration(found: Detections) -> Table:
    """Also prints the fit that would correct the detector's `slope` and `offset`."""
    said, is_noise = np.array([(x["confidence"], x["on_noise"]) for x in found.events]).T
    if len(set(is_noise)) == 2:
        fit = LogisticRegression(C=np.inf).fit(logit(said.clip(1e-4, 1 - 1e-4))[:, None], is_noise)
        scale, shift = fit.coef_[0, 0], fit.intercept_[0]
        print(f"Scale slope and offset by {scale:.2f}; add {shift:.2f} to offset", file=sys.stderr)
    bins = (said * _BINS).astype(int).clip(max=_BINS - 1)
    for members in (bins == each for each in np.unique(bins)):
        shares = {"Confidence": said[members].mean(), "Noises": is_noise[members].mean()}
        yield {name: f"{x:.2f}" for name, x in shares.items()} | {"Events": str(members.sum())}


def recurring(found: Detections) -> Table:
    first = {noise["mixture"]: noise for noise in reversed(found.noises)}
    later = [noise for noise in found.noises if noise is not first[noise["mixture"]]]
    false = [x for x in found.events if not (x["in_clean"] or x["on_noise"] or x["doubtful"])]
    recall = np.mean([noise["recall"] for noise in later])
    yield {"Recall": f"{recall:.2f}", "False an hour": f"{len(false) / found.hours:.0f}"}


def plot_calibration(rows: list[dict[str, str]], path: Path) -> None:
    """Draw the rows of `calibration` against the diagonal."""
    said, true, counts = np.array([list(row.values())[1:] for row in rows], dtype=float).T
    figure = Figure(figsize=(4.2, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Confidence", ylabel="Share that are noises", aspect=1)
    axes.plot([0, 1], [0, 1], color="0.75")
    axes.errorbar(said, true, 1.96 * np.sqrt(said * (1 - said) / counts), fmt="o")
    for x, y, count in zip(said, true, counts, strict=True):
        axes.annotate(f"{count:.0f}", (x, y), xytext=(7, -9), textcoords="offset points")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=100)


def main(argv: list[str] | None = None) -> None:
    tables = {table.__name__: table for table in (thresholds, budgets, calibration, recurring)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("results", type=Path, help="the output folder of `kamtorch sweep`")
    parser.add_argument("--plot", type=Path, help="where `calibration` draws")
    options = parser.parse_args(argv)
    rows = [
        {"Job": line.title} | row
        for line in gather(options.results, pool_seeds=options.table != "recurring")
        for row in tables[options.table](Detections.of(line))
    ]
    print(markdown(rows))
    if options.plot and options.table == "calibration":
        plot_calibration(rows, options.plot)


if __name__ == "__main__":
    try:
        main()
    except KamtorchError as error:
        raise SystemExit(str(error)) from None
