"""Score a method on noises that really happened: `python -m experiments.live sets/concerts`."""

import argparse
from pathlib import Path
from statistics import fmean
from typing import cast

import torch
from torch import Tensor

import kamtorch
from kamtorch.io.audio.reading import read_audio
from kamtorch.metrics.perception import departure
from kamtorch.sweep.tables import markdown

#: Seconds that are surely no music, model-labelled from spectrograms. The lists are not complete.
NOISES = {
    "satie-gnossienne-1.ogg": (
        "9.45-9.8 13.75-15.15 17.1-18.1 100.3-100.75 110.68-111.8 120.45-120.6 131.28-131.55 "
        "146.45-146.7 150.62-151.3 153.5-153.8"
    ),
    "schumann-traumerei-betts.ogg": ("44.03-44.5"),
    "mozart-ave-verum-senftenberg.ogg": (
        "11.2-12.8 14.5-15.0 53.65-53.9 83.42-83.95 123.72-124.1 125.62-126.1 142.7-143.0"
    ),
    "tallis-santa-pazienza.ogg": ("42.5-42.9"),
}
_SELECTED_AROUND = 0.05  # seconds


def figures(audio: Tensor, rate: int, spans: list[tuple[float, float]], method: str) -> Tensor:
    """For each noise: whether it is repaired, whether it is listed, and its three departures."""
    events = cast(list[kamtorch.Region], kamtorch.detect(audio, rate, method=method, doubtful=True))
    given = [(start - _SELECTED_AROUND, end + _SELECTED_AROUND) for start, end in spans]
    restored = kamtorch.restore(audio, rate, method=method, regions=given)
    rows = []
    for start, end in spans:
        hits = [event for event in events if event.overlaps(kamtorch.Region(start, end))]
        is_sure = any(not event.doubtful for event in hits)
        rows.append([is_sure, bool(hits), *departure(audio, restored, rate, (start, end))])
    return torch.tensor(rows)


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("concerts", type=Path, help="the folder from `kamtorch download`")
    parser.add_argument("methods", nargs="*", default=["default"])
    options, table = parser.parse_args(), []
    columns = "Recall", "With the doubtful", "Off before, dB", "Off after, dB", "Off nearby, dB"
    for method in options.methods:
        rows = []
        for name, text in NOISES.items():
            spans = [(float(a), float(b)) for a, b in (span.split("-") for span in text.split())]
            rows += figures(*read_audio(options.concerts / "live" / name), spans, method).tolist()
        means = (f"{fmean(column):.2f}" for column in zip(*rows, strict=True))
        table.append({"Method": method} | dict(zip(columns, means, strict=True)))
    print(markdown(table))


if __name__ == "__main__":
    try:
        main()
    except kamtorch.KamtorchError as error:
        raise SystemExit(str(error)) from None
