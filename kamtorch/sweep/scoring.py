"""From a batch and its estimates to the rows of `results.csv`."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from kamtorch.building import load
from kamtorch.datasets.batches import Batch
from kamtorch.datasets.mixtures import Entry, MixtureSet
from kamtorch.errors import require_choice
from kamtorch.metrics import ratios as metrics
from kamtorch.metrics.museval_backend import museval_bss_eval, museval_metrics, museval_sdr_v4
from kamtorch.metrics.ratios import TAPS, Ratios, cut_segments, detection_scores, snr
from kamtorch.ops.blocks import blocks
from kamtorch.sweep.estimates import Estimate, scored_sources
from kamtorch.sweep.results import Row

_BACKENDS = {
    "torch": (metrics.bss_eval, metrics.sdr_v4),
    "museval": (museval_bss_eval, museval_sdr_v4),
}
# These columns come last, so that those of the first release keep their places.
_LAST = ("segment_delta_sdr", "sdr_v4")

Columns = dict[str, Tensor]


class Scores(NamedTuple):
    """One method's rows for a batch: for each mixture, each segment and each detected event."""

    mixtures: list[Row]
    segments: list[Row]
    detections: Sequence[Row] = ()


class Scorer:
    """Scores several methods at once, since they share the mixture's and the oracle's figures."""

    def __init__(self, backend: str, dataset: MixtureSet, device: torch.device) -> None:
        self.bss_eval, self.sdr_v4 = _BACKENDS[require_choice("backend", backend, *_BACKENDS)]
        if backend == "museval":
            museval_metrics()  # fails now, if it is missing, and not for each mixture
        self.oracle = load("oracle", sample_rate=dataset.sample_rate).to(device)
        self.names = scored_sources(dataset)
        self.is_separation = self.names == dataset.names
        self.sample_rate = dataset.sample_rate

    def __call__(self, batch: Batch, estimates: Sequence[Estimate]) -> list[Scores]:
        """Each estimate's rows."""
        figures, by_segment = self.figures(batch, estimates)
        return [
            Scores(
                self._rows(batch, {name: x[place] for name, x in figures.items()}, estimate.found),
                self._segment_rows(batch, {name: x[place] for name, x in by_segment.items()}),
            )
            for place, estimate in enumerate(estimates)
        ]

    def columns(self) -> list[str]:
        """The ratios and the scores of detection that the rows may have."""
        ratios = [*(x + name for x in ("n", "") for name in Ratios._fields), "delta_sdr"]
        ratios += ["snr", "nsnr", *(f"segment_{name}" for name in ratios)]
        ratios += ["sdr_v4"] * self.is_separation
        ratios += [f"{source}_{name}" for source in self.names[1:] for name in ratios]
        return ratios if self.is_separation else [*ratios, *metrics.DetectionScores._fields]

    def figures(self, batch: Batch, estimates: Sequence[Estimate]) -> tuple[Columns, Columns]:
        """For each estimate, on the device: `(batch, sources)` and `(batch, segments, sources)`."""
        true = batch.sources[:, : len(self.names)]
        ideal = self.oracle(batch.sources, batch.lengths)[:, : len(self.names)]
        mixture = batch.audio[:, None].expand_as(true)
        outputs = torch.stack([*(estimate.sources for estimate in estimates), mixture, ideal])
        plain = torch.stack([snr(true, x, batch.lengths) for x in outputs[:-1]])
        by_segment = _compared(self._by_segment(batch, outputs))
        scored = (~by_segment["sdr"].isnan()).sum(2)
        count = (batch.spans[..., 1] > batch.spans[..., 0]).sum(1, keepdim=True)
        figures = {
            **_compared(self.bss_eval(batch.sources, outputs, batch.lengths)),
            "snr": plain[:-1],
            "nsnr": plain[:-1] - plain[-1],
            **{f"segment_{name}": values.nanmean(2) for name, values in by_segment.items()},
            "segments": scored,
            "silent_segments": count - scored,
        }
        if self.is_separation:
            medians = [self.sdr_v4(true, x, self.sample_rate, batch.lengths) for x in outputs[:-2]]
            figures["sdr_v4"] = torch.stack(medians)
        return figures, by_segment

    def _by_segment(self, batch: Batch, outputs: Tensor) -> Ratios:
        """Ratios `(outputs, batch, segments, sources)`."""
        items, sources, channels, _ = batch.sources.shape
        pieces = []
        for block in blocks(batch.spans.shape[1], (sources * channels * TAPS) ** 2):
            references, lengths = cut_segments(batch.sources, batch.spans[:, block])
            estimates = cut_segments(outputs.movedim(0, 1), batch.spans[:, block])[0].movedim(1, 0)
            ratios = self.bss_eval(references, estimates, lengths)
            pieces.append(torch.stack(ratios).unflatten(2, (items, -1)))
        return Ratios(*torch.cat(pieces, 3))

    def _rows(self, batch: Batch, figures: Columns, found: Tensor | None) -> list[Row]:
        columns = self._by_source({name: x for name, x in figures.items() if name not in _LAST})
        if found is not None:
            columns |= detection_scores(found, batch.disturbed)._asdict()
        columns |= self._by_source({name: x for name, x in figures.items() if name in _LAST})
        rows = zip(batch.entries, _read_back(columns), strict=True)
        return [_row(entry, columns, values) for entry, values in rows]

    def _segment_rows(self, batch: Batch, figures: Columns) -> list[Row]:
        start, end = (batch.spans.double() / self.sample_rate).unbind(-1)
        columns = {"start": start, "end": end, **self._by_source(figures)}
        items = zip(batch.entries, _read_back(columns), strict=True)
        rows = [_row(entry, columns, values) for entry, segments in items for values in segments]
        return [row for row in rows if row["start"] < row["end"]]  # the others pad the batch

    def _by_source(self, figures: Columns) -> Columns:
        """The first source's figures go by their plain names, the others' after the source."""
        return {
            f"{source}_{name}" if place else name: values[..., place]
            for place, source in enumerate(self.names)
            for name, values in figures.items()
        }


def _compared(ratios: Ratios) -> Columns:
    """The methods' ratios, also against the last two outputs: the mixture and the oracle."""
    named = ratios._asdict().items()
    return {
        **{f"n{name}": values[:-2] - values[-2] for name, values in named},
        **{name: values[:-2] for name, values in named},
        "delta_sdr": ratios.sdr[:-2] - ratios.sdr[-1],
    }


def _read_back(columns: Columns) -> list[Any]:
    """The columns as nested lists, with one wait for the device."""
    return torch.stack([values.double() for values in columns.values()], -1).tolist()


def text_columns(entry: Entry) -> Row:
    """The columns that say which mixture a row belongs to."""
    return {"mixture": entry.name, "recording": entry.recording, "label": entry.label}


def _row(entry: Entry, columns: Columns, values: list[float]) -> Row:
    return text_columns(entry) | dict(zip(columns, values, strict=True))
