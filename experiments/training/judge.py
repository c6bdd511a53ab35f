"""The default method's tables: `python -m experiments.training.judge TABLE CORPUS`.

ablation   the repair's gain with each kind of evidence left out
noises     repair and detection for each class of noise, dry and in a hall
regions    what the repair does to undisturbed regions, and detection at each sensitivity
"""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import mean
from typing import Any

import torch
from torch import nn

import kamtorch
from experiments import corpus
from experiments.training.material import CLASSES
from experiments.training.signals import RATE
from experiments.training.trials import Trial, decibels, event_gains, music_rows, trials
from kamtorch.stages.learned.repair import EVIDENCE

Table = Iterator[Sequence[str]]


def model(args: argparse.Namespace, **overrides: Any) -> nn.Module:
    """The default method, with the shipped weights or those in a folder."""
    if args.weights:
        overrides["weights.source"] = str(args.weights / "repair.npz")
        overrides["detector.weights.source"] = str(args.weights / "detector.npz")
    return kamtorch.load("evidence", sample_rate=RATE, **overrides)


def repair_gains(method: nn.Module, cases: Sequence[Trial]) -> list[float]:
    """The gain of every event, with the regions given."""
    outputs = (kamtorch.restore(t.noisy, RATE, method=method, regions=t.regions) for t in cases)
    return [gain for pair in zip(cases, outputs, strict=True) for gain in event_gains(*pair)]


def automatic(method: nn.Module, cases: Sequence[Trial]) -> list[str]:
    """The mean gain of a whole clip with the regions detected, and the recall."""
    gains, hits = [], []
    for trial in cases:
        found = kamtorch.detect(trial.noisy, RATE, method=method)
        restored = kamtorch.restore(trial.noisy, RATE, method=method, regions=found)
        gains.append(decibels(trial.noisy - trial.music, restored - trial.music))
        hits += [
            any(r.start < end and start < r.end for r in found) for start, end in trial.regions
        ]
    return [f"{mean(gains):.1f}", f"{mean(hits):.2f}"]


def ablation(args: argparse.Namespace) -> Table:
    cases = list(trials(args.corpus, args.split, args.classes or CLASSES, snr=0))
    yield "Left out", "Gain, dB", "Change"
    whole = mean(repair_gains(model(args), cases))
    yield "nothing", f"{whole:.2f}", ""
    for without in [*([kind] for kind in EVIDENCE), ["nmf", "neighbours", "shifted"]]:
        gain = mean(repair_gains(model(args, without=without), cases))
        yield ", ".join(without), f"{gain:.2f}", f"{gain - whole:+.2f}"


def noises(args: argparse.Namespace) -> Table:
    method = model(args)
    yield "Noise", "Repair, dB", "Worst event", "Automatic, dB", "Recall"
    rows = [(label, [label], False) for label in args.classes or (*CLASSES, "clap")]
    if not args.classes:
        rows += [
            ("first five, dry", list(CLASSES), False),
            ("first five, in a hall", list(CLASSES), True),
        ]
    for title, classes, hall in rows:
        cases = list(trials(args.corpus, args.split, classes, snr=0, hall=hall))
        gains = repair_gains(method, cases)
        yield title, f"{mean(gains):.1f}", f"{min(gains):.1f}", *automatic(method, cases)


def regions(args: argparse.Namespace) -> Table:
    cases = list(trials(args.corpus, args.split, args.classes or CLASSES, snr=12))
    method, changes = model(args), []
    for trial in cases:
        removed = trial.music - kamtorch.restore(
            trial.music, RATE, method=method, regions=trial.regions
        )
        spans = [slice(int(start * RATE), int(end * RATE)) for start, end in trial.regions]
        changes += [decibels(removed[:, at], trial.music[:, at]) for at in spans]
    changes.sort()
    print(
        f"Removed from {len(changes)} undisturbed regions, against their music: "
        f"median {changes[len(changes) // 2]:.0f} dB, worst {changes[-1]:.0f} dB\n"
    )
    clips = [corpus.read(args.corpus, row)[0] for row in music_rows(args.corpus, args.split)]
    minutes = sum(clip.shape[1] for clip in clips) / RATE / 60
    yield "Sensitivity", "Automatic at 12 dB, dB", "Recall", "False regions a minute"
    for sensitivity in (0, 0.25, 0.5, 0.75, 1):
        method = model(args, **{"detector.hmm.sensitivity": sensitivity})
        false = sum(len(kamtorch.detect(clip, RATE, method=method)) for clip in clips)
        yield f"{sensitivity}", *automatic(method, cases), f"{false / minutes:.2f}"


def main() -> None:
    tables = {table.__name__: table for table in (ablation, noises, regions)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=tables)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--split", choices=("held-back", "test"), default="held-back")
    parser.add_argument("--weights", type=Path, help="a folder with repair.npz and detector.npz")
    parser.add_argument("--classes", nargs="+", help="the kinds of noise to mix in")
    args = parser.parse_args()
    with torch.no_grad():
        for index, row in enumerate(tables[args.table](args)):
            print(
                "| " + " | ".join(row) + " |" + ("" if index else "\n" + "| --- " * len(row) + "|"),
                flush=True,
            )


if __name__ == "__main__":
    main()
