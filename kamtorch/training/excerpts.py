"""Batches of excerpts from any data set, with some recordings held back for validation."""

import math
import zlib
from dataclasses import replace
from typing import Any

import torch
from numpy.random import Generator

from kamtorch.datasets import Batch, Mixture, MixtureSet, collate, load_data
from kamtorch.datasets.digests import digest
from kamtorch.errors import KamtorchError, require_count, require_number
from kamtorch.training.subject import Config, generator

_ORDER, _EXCERPT, _VALIDATION = range(3)  # what a generator is for
_LEAD = 0.2, 0.8  # the share of an excerpt that comes before the moment that it is cut around


class Excerpts:
    """The `Examples` of a method. A data set that has a `seed` is mixed anew for each pass."""

    def __init__(self, config: Config) -> None:
        self.data, self.seed, held = config["data"], config["seed"], config["validation"]
        self.batch_size = require_count("batch_size", config["batch_size"])
        self.streams = config["streams"]
        self.seconds = _seconds("excerpt", config["excerpt"])
        self.validation_seconds = _seconds("validation.excerpt", held["excerpt"])
        self.dataset = load_data(self.data)
        self.latest = 0, self.dataset  # a pass, and its mixtures
        self.held_back = (
            load_data(_changed(self.data, held["data"])) if held["data"] else self.dataset
        )
        if self.held_back.sample_rate != self.dataset.sample_rate:
            raise KamtorchError("validation.data must have the sample rate of the training data")
        unseen = {entry.recording for entry in self.held_back.entries}
        if not held["data"]:
            share = require_number("validation.share", held["share"], 0, 1)
            ranked = sorted(unseen, key=lambda x: zlib.crc32(x.encode(errors="surrogateescape")))
            unseen = set(ranked[: math.ceil(share * len(ranked))])
        # Another `_target_` may number its recordings alike, though they are not the same.
        is_other = "_target_" in (held["data"] or ())
        entries = self.dataset.entries
        self.trained = [i for i, x in enumerate(entries) if is_other or x.recording not in unseen]
        self.unseen = [i for i, x in enumerate(self.held_back.entries) if x.recording in unseen]
        self.validation_size = len(self.unseen)
        if not self.trained:
            raise KamtorchError(
                "validation holds back every recording of the data; give more, or train without "
                "it by validation.share=0"
            )

    def prepare(self) -> None:
        """There is no cache."""

    def training(self, step: int, stream: int, is_first: bool) -> Batch:
        first = (step * self.streams + stream) * self.batch_size
        return collate([self._drawn(number) for number in range(first, first + self.batch_size)])

    def validation(self, index: int) -> Batch:
        mixture, rng = self.held_back[self.unseen[index]], generator(0, _VALIDATION, index)
        return collate([self._excerpt(mixture, self.validation_seconds, rng)])

    def digest(self) -> str:
        parts = self.dataset.digests(self.trained), self.held_back.digests(self.unseen)
        return digest([sorted(part.values()) for part in parts])

    def _drawn(self, number: int) -> Mixture:
        turn, place = divmod(number, len(self.trained))
        index = int(generator(self.seed, _ORDER, turn).permutation(self.trained)[place])
        rng = generator(self.seed, _EXCERPT, number)
        return self._excerpt(self._mixed(turn)[index], self.seconds, rng)

    def _mixed(self, turn: int) -> MixtureSet:
        if turn != self.latest[0] and isinstance(self.data.get("seed"), int):
            other = load_data({**self.data, "seed": self.data["seed"] + turn})
            # Where the seed also picks the recordings, those held back could slip in.
            self.latest = turn, other if other.entries == self.dataset.entries else self.dataset
        return self.latest[1]

    def _excerpt(self, mixture: Mixture, seconds: float | None, rng: Generator) -> Mixture:
        """A stretch that holds a random moment of one of the spans."""
        samples = mixture.sources.shape[-1]
        if seconds is None or (size := round(seconds * self.dataset.sample_rate)) >= samples:
            return mixture
        first, last = rng.choice(mixture.spans.tolist() or [[0, samples]])
        start = int(rng.uniform(first, last) - rng.uniform(*_LEAD) * size)
        start = min(max(start, 0), samples - size)
        spans = torch.clamp(mixture.spans - start, 0, size)
        sources = mixture.sources[..., start : start + size]
        return replace(mixture, sources=sources, spans=spans[spans[:, 0] < spans[:, 1]])


def _seconds(name: str, value: float | None) -> float | None:
    return None if value is None else require_number(name, value, 0.1, 86400)


def _changed(data: Config, changes: Any) -> Config:
    if not isinstance(changes, dict):
        raise KamtorchError(f"validation.data is {changes!r}; give changes, as in {{split: NAME}}")
    shared = {key: data[key] for key in ("sample_rate", "mono")}
    return {**(shared if "_target_" in changes else data), **changes}
