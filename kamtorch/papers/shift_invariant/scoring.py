"""Disturb each take with each noise at each position, and score the four methods on it."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import torch
from omegaconf import OmegaConf
from torch import Tensor

from kamtorch.building import configs, prepare
from kamtorch.datasets.digests import file_digests
from kamtorch.datasets.mixing import Mixer
from kamtorch.errors import KamtorchError
from kamtorch.inference import placement
from kamtorch.methods import Restorer
from kamtorch.metrics.ratios import Ratios, cut_segments, normalised
from kamtorch.papers import corpus
from kamtorch.papers.midi import SOUNDFONT
from kamtorch.papers.shift_invariant.takes import (
    INSTRUMENTS,
    PIECES,
    POSITIONS,
    SAMPLE_RATE,
    Piece,
    render,
)
from kamtorch.sweep.results import Results, Row
from kamtorch.sweep.source_code import code_digest

METHODS = ("kam", "prop01", "prop02", "prop03")
CLASSES = ("cough", "chair", "door", "drop")
SNR = 12  # decibels of music over noise, on the noise's span
DELAY = 0.05  # seconds from the start of a step to the noise's
LENGTH = 0.5  # seconds: one whole step, since any clean remainder would be a repeat of it
_FADE = 0.02  # seconds, so that the cut noise does not click

Take = tuple[str, str]  # the names of a piece and an instrument


def corpus_noises(folder: Path) -> dict[str, Tensor]:
    """The first true example of each class in the test split that fills a step, cut to fit it."""
    rows = [r for r in corpus.needed(folder, "test", "interference") if "standin" not in r["file"]]
    noises, size = {}, round(LENGTH * SAMPLE_RATE)
    for label in CLASSES:
        examples = (corpus.read(folder, row)[0].mean(0) for row in rows if row["label"] == label)
        if (noise := next((x for x in examples if len(x) >= size), None)) is None:
            raise KamtorchError(f"{folder}: has no test noise {label!r} of {LENGTH} s or more")
        noises[label] = shortened(noise, LENGTH)
    return noises


def shortened(noise: Tensor, seconds: float) -> Tensor:
    """The first `seconds` of a noise `(samples,)`, faded out."""
    size = round(seconds * SAMPLE_RATE)
    return noise[:size] * (torch.arange(size, 0, -1) / SAMPLE_RATE / _FADE).clamp(max=1)


def synthetic_noises() -> dict[str, Tensor]:
    """A decaying burst, for when there is no corpus."""
    size = round(LENGTH * SAMPLE_RATE)
    burst = torch.randn(size, generator=torch.Generator().manual_seed(0))
    return {"burst": burst * torch.linspace(0, -4, size).exp()}


def disturb(
    music: Tensor, piece: Piece, noise: Tensor, position: str, delay: float = DELAY
) -> tuple[Tensor, Tensor]:
    """The noise as a track `(samples,)` beside the music, and its start and stop."""
    start = round((piece.onset(position) + delay) * SAMPLE_RATE)
    stop = start + len(noise)
    track = torch.zeros_like(music)
    track[start:stop] = noise * Mixer().gain(music, noise, start, SAMPLE_RATE, -SNR)
    return track, torch.tensor([start, stop])


@torch.no_grad()
def score_tracks(
    models: Sequence[Restorer], music: Tensor, noises: Tensor, spans: Tensor
) -> Ratios:
    """Normalised ratios `(models, tracks, 1)` on the spans of noises `(tracks, samples)`."""
    device = placement(models[0])[0]
    noises, spans = noises.to(device), spans.to(device)
    sources = torch.stack([music.to(device).expand_as(noises), noises], 1)[:, :, None]
    places = torch.arange(len(music), device=device)
    disturbed = (places >= spans[:, :1]) & (places < spans[:, 1:])
    analysis = models[0].analyse(sources.sum(1), None)  # the methods share their transform
    restored = [analysis.audio - model.disturbance(analysis, disturbed) for model in models]
    references, lengths = cut_segments(sources, spans[:, None])
    estimates, _ = cut_segments(torch.stack(restored, 1), spans[:, None])
    return normalised(references, estimates.movedim(1, 0)[:, :, None], lengths)


def run(
    takes: Sequence[Take],
    noises: Mapping[str, Tensor],
    settings: Mapping[str, Any],
    output: Path,
    device: torch.device,
    progress: Callable[[float], object],
    one_noise: bool = False,
) -> dict[str, list[Row]]:
    """Each method's rows. They are saved after each take, and a second run picks up from there.

    With `one_noise`, a take gets only one of the noises. Each instrument still meets them all.
    """
    models = [prepare(name, Restorer, SAMPLE_RATE, device, **settings) for name in METHODS]
    stores = [_open(output, name, settings, noises, takes) for name in METHODS]
    wanted = []
    for done, (title, instrument) in enumerate(takes):
        piece, take = PIECES[title], f"{title}/{instrument}"
        turn = list(PIECES).index(title) + done
        labels = [list(noises)[turn % len(noises)]] if one_noise else noises
        cases = list(product(labels, POSITIONS))
        names = [f"{take}/{label}/{position}" for label, position in cases]
        wanted += names
        if all(name in store.rows for store in stores for name in names):
            continue
        music = render(piece, INSTRUMENTS.get(instrument))
        tracks = [disturb(music, piece, noises[label], position) for label, position in cases]
        ratios = score_tracks(models, music, *map(torch.stack, zip(*tracks, strict=True)))
        for method, store, nsdr, nsir in zip(METHODS, stores, ratios.sdr, ratios.sir, strict=True):
            store.add(
                {
                    "method": method,
                    "mixture": name,
                    "recording": take,
                    "label": f"{piece.kind}, {position}",
                    "nsdr": round(float(sdr), 4),
                    "nsir": round(float(sir), 4),
                }
                for name, (_, position), sdr, sir in zip(names, cases, nsdr, nsir, strict=True)
            )
        progress((done + 1) / len(takes))
    return {m: [store.rows[x] for x in wanted] for m, store in zip(METHODS, stores, strict=True)}


def _open(
    output: Path,
    method: str,
    settings: Mapping[str, Any],
    noises: Mapping[str, Tensor],
    takes: Sequence[Take],
) -> Results:
    """A folder named for all that decides the figures, so that rows of other runs never mix in."""
    config = configs.read_config("method", method)
    del config["detector"]  # the regions are given
    for key, value in settings.items():
        OmegaConf.update(config, key, value)
    described = {"method": OmegaConf.to_container(config), "snr": SNR, "noises": list(noises)}
    font = [*file_digests([SOUNDFONT]).values()] if SOUNDFONT.is_file() else []
    code, count = code_digest([described]), len(takes) * len(noises) * len(POSITIONS)
    digest = hashlib.sha256(repr((described, takes, font, code)).encode())
    digest.update(torch.stack(list(noises.values())).numpy().tobytes())
    name = f"{method}-{digest.hexdigest()[:10]}"
    overrides = {f"method.{key}": str(value) for key, value in settings.items()}
    job = {"id": name, "method": method, "overrides": overrides, "mixtures": count}
    return Results(output / name, job, described)
