"""What each part of the set-up is worth: one change at a time, on a sample of the tracks."""

from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import cycle, product
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from kamtorch.building import prepare
from kamtorch.datasets.digests import array_digest
from kamtorch.methods import Restorer
from kamtorch.papers.cache import ScoreCache
from kamtorch.papers.shift_invariant import scoring
from kamtorch.papers.shift_invariant.scoring import METHODS, Take
from kamtorch.papers.shift_invariant.takes import (
    INSTRUMENTS,
    PIECES,
    POSITIONS,
    SAMPLE_RATE,
    render,
)
from kamtorch.sweep.results import Row

REPEATED, ONCE = POSITIONS
UNCHANGED, FULL_RASTER = "Unchanged", "The full raster"


class Change(NamedTuple):
    """The noise's seconds and delay, the options of `render`, and overrides by method."""

    length: float = scoring.LENGTH
    delay: float = scoring.DELAY
    playing: Mapping[str, bool] = {}
    settings: Mapping[str, Mapping[str, Any]] = {}


class Study(NamedTuple):
    """Changes by name, each tried on `instruments` takes of the first `pieces` of each kind."""

    kinds: Sequence[str]
    positions: Sequence[str]
    methods: Sequence[str]
    changes: Mapping[str, Change]
    instruments: int = 3
    pieces: int = 5


def _for_all(**settings: Any) -> Change:
    return Change(settings=dict.fromkeys(METHODS, settings))


STUDIES = {
    "Why kam fails on a note that is played once": Study(
        ["melody"],
        [ONCE],
        ["kam", "prop01"],
        {
            "A noise of 0.4 s": Change(length=0.4),
            "A noise of 0.25 s": Change(length=0.25),
            "The noise 0.15 s later": Change(delay=0.2),
            "The noise 0.3 s later": Change(delay=0.35),
            "Reverberation": Change(playing={"reverb": True}),
        },
    ),
    "Shifts on a repeated note": Study(
        ["melody"],
        [REPEATED],
        METHODS,
        {
            "Uneven playing": Change(playing={"uneven": True}),
            "K six times as large": _for_all(kernel={"duration": 1.4}),
        },
        instruments=len(INSTRUMENTS),  # the effects are small against their spread
    ),
    "The range of prop01's shifts, on a note that is played once": Study(
        ["melody"],
        [ONCE],
        METHODS[1:],
        {
            "prop01 with any shift": Change(settings={"prop01": {"kernel.octaves": 10}}),
            "prop01 within a whole tone": Change(settings={"prop01": {"kernel.octaves": 1 / 6}}),
        },
    ),
    "The pool of prop03, on a chord that is played once": Study(
        ["chords"],
        [ONCE],
        ["prop01", "prop03"],
        {"A pool of 9K": Change(settings={"prop03": {"kernel.surplus": 8}})},
    ),
    # Few takes, since a track takes twenty times as long here.
    FULL_RASTER: Study(
        ["melody", "chords"],
        POSITIONS,
        METHODS,
        {FULL_RASTER: _for_all(transform={"step": 0})},
        instruments=1,
        pieces=4,
    ),
}
QUICK_STUDIES = {
    "A shorter noise": Study(["melody"], [ONCE], METHODS[:2], {"0.25 s": Change(length=0.25)})
}


def sample(takes: Sequence[Take], study: Study) -> list[Take]:
    """A study's takes. The instruments take turns, so that as many as possible are heard."""
    pieces, instruments = (list(dict.fromkeys(names)) for names in zip(*takes, strict=True))
    titles = [title for title in pieces if PIECES[title].kind in study.kinds]
    count = min(study.instruments, len(instruments))
    wanted = {f"{kind}-{number + 1}" for kind in study.kinds for number in range(study.pieces)}
    turns = zip((title for title in titles for _ in range(count)), cycle(instruments))
    return [take for take in turns if take[0] in wanted]


def run(
    study: Study,
    takes: Sequence[Take],
    noises: Mapping[str, Tensor],
    stored: ScoreCache,
    device: torch.device,
) -> dict[str, dict[str, list[Row]]]:
    """The rows of each method, unchanged and under each of a study's changes.

    Args:
        study: What to change.
        takes: The study's are a sample of these.
        noises: By class. Each take gets one of them, in turn.
        stored: Keeps the scores for a later run.
        device: Where the methods run.
    """
    changes = {UNCHANGED: Change(), **study.changes}

    @cache
    def model(name: str, method: str) -> Restorer:
        settings = changes[name].settings.get(method, {})
        return prepare(method, Restorer, SAMPLE_RATE, device, **settings)

    def score(name: str, title: str, music: Tensor, noise: Tensor) -> dict[str, np.ndarray]:
        if changes[name].length < scoring.LENGTH:
            noise = scoring.shortened(noise, changes[name].length)
        delay, models = changes[name].delay, [model(name, method) for method in study.methods]
        tracks = [scoring.disturb(music, PIECES[title], noise, x, delay) for x in study.positions]
        ratios = scoring.score_tracks(models, music, *map(torch.stack, zip(*tracks, strict=True)))
        return dict(zip(study.methods, ratios.sdr.flatten(1).numpy(force=True), strict=True))

    rows: dict[str, dict[str, list[Row]]] = {x: {m: [] for m in study.methods} for x in changes}
    sampled = tqdm(sample(takes, study), "takes", disable=None)
    for (title, instrument), noise in zip(sampled, cycle(noises.values())):
        played = cache(partial(render, PIECES[title], INSTRUMENTS.get(instrument)))
        for name, change in changes.items():
            music = played(**change.playing)
            audio = array_digest(music), array_digest(noise)
            inputs = [audio, change, study.positions, study.methods]
            scores = stored.get(inputs, partial(score, name, title, music, noise))
            for method, (place, position) in product(study.methods, enumerate(study.positions)):
                rows[name][method].append(
                    {
                        "recording": f"{title}/{instrument}",
                        "label": f"{PIECES[title].kind}, {position}",
                        "nsdr": float(scores[method][place]),
                    }
                )
    return rows
