"""Correct a detector's log-odds by an engineer's decisions.

The learner is a Gaussian process classifier whose prior mean is the detector's log-odds, at its
most probable fit (Rasmussen and Williams 2006, section 3.4). So an event that is like no
decision keeps its confidence, and one decision has a bounded effect. scikit-learn's takes no
prior mean.
"""

from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.stages.detection.candidates import FEATURES, GROUPS, STEPS

_SPREAD = 4.0  # logits by which the detector may be wrong about a kind of sound
_HALF_TRUST = 4  # decisions, with which half of that variance is allowed; one alone may be a slip
_MOST_TRUSTED = (
    2.0  # logits; what the detector claims beyond fades where decisions speak against it
)
_LINEAR_BELOW = 3.0  # dB; a greater lift counts by its logarithm, so shape outweighs loudness
_LIFT_SCALE = 12.0  # distance between two events' compressed lifts at which they are unalike
_MUSIC_SCALE = 80.0  # the same for the music around them, in dB
_LOGIT_SCALE = 10.0  # and for the detector's log-odds
_DETECTORS_APART = 5.0  # so far that a decision on a tone says nothing about a click
_MUSIC_A_DECISION = 5  # unlisted candidates that stand for the music, beside each decision
_MOST_MUSIC = 400  # of those; the time to learn grows with the cube of all examples
_MOST_DECISIONS = 600  # the latest count, for the same reason
_NEWTON_STEPS = 30  # at most; a fit takes about six
_LONGEST_STEP = 2.0  # logits; a full Newton step can overshoot where the detector is far off
_CONVERGED = 1e-3  # logits


class Label(IntEnum):
    """What an example stands for."""

    UNLISTED = -1  # a candidate that nobody judged, and so most likely music
    REJECTED = 0
    ACCEPTED = 1


class Examples(NamedTuple):
    """Events of one recording, a row each."""

    spans: Tensor  # (events, 2): start and end in seconds
    features: Tensor  # (events, FEATURES)
    logits: Tensor  # (events,): the detector's log-odds
    labels: Tensor  # (events,): each a `Label`

    def rows(self, chosen: Tensor) -> "Examples":
        """Those at some places, or where flags are set."""
        return Examples(*(x[chosen] for x in self))

    @staticmethod
    def joined(parts: Iterable["Examples"]) -> "Examples":
        """All rows of several."""
        spans, labels = torch.empty(0, 2, dtype=torch.float64), torch.empty(0, dtype=torch.int8)
        nothing = Examples(spans, torch.empty(0, FEATURES), torch.empty(0), labels)
        return Examples(*map(torch.cat, zip(nothing, *parts, strict=True)))


class Ranker:
    """Learns from examples how far the detector's log-odds are off."""

    def __init__(self, examples: Examples) -> None:
        decided = (examples.labels != Label.UNLISTED).nonzero()[-_MOST_DECISIONS:, 0]
        music = (examples.labels == Label.UNLISTED).nonzero()[:, 0]
        music = music[evenly(len(music), min(_MUSIC_A_DECISION * len(decided), _MOST_MUSIC))]
        _, features, logits, labels = examples.rows(torch.cat([decided, music]))
        self.points = _points(features, logits)
        variance = _SPREAD**2 * len(decided) / (len(decided) + _HALF_TRUST)
        kernel = variance * _likeness(self.points, self.points)
        self.weights = variance * fit(kernel, logits.double(), (labels == Label.ACCEPTED).double())

    def __call__(self, features: Tensor, logits: Tensor) -> Tensor:
        """What to add to the detector's `logits` of the events with these `features`."""
        shift = (_likeness(_points(features, logits), self.points) @ self.weights).float()
        # However sure the detector is, a few rejections of a sound must be enough to spare it.
        return shift + (logits - _MOST_TRUSTED).relu() * shift.clamp(max=0).expm1()


class Decisions:
    """The examples of several recordings, by a name for each recording."""

    def __init__(self, examples: Mapping[str, Examples] | None = None) -> None:
        self._examples = dict(examples or {})
        self._ranker: Ranker | None = None

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.accepted} accepted, {self.rejected} rejected>"

    @property
    def examples(self) -> Mapping[str, Examples]:
        """Each recording's examples."""
        return dict(self._examples)

    @property
    def accepted(self) -> int:
        """How many events were accepted as noises."""
        return self._count(Label.ACCEPTED)

    @property
    def rejected(self) -> int:
        """How many events were rejected as music."""
        return self._count(Label.REJECTED)

    @property
    def ranker(self) -> Ranker:
        """What the examples teach. It is learned when it is first needed."""
        if self._ranker is None:
            self._ranker = Ranker(Examples.joined(self._examples.values()))
        return self._ranker

    def replace(self, recording: str, examples: Examples) -> None:
        """Make these the only examples of a recording. Without a decision, it is forgotten."""
        others = {name: x for name, x in self._examples.items() if name != recording}
        is_decided = bool((examples.labels != Label.UNLISTED).any())
        self._examples, self._ranker = (
            others | {recording: examples} if is_decided else others,
            None,
        )

    def extend(self, recording: str, examples: Examples) -> None:
        """Add to a recording's examples. A decision replaces any earlier one that it overlaps."""
        old = self._examples.get(recording, Examples.joined([]))
        old = old.rows(old.labels != Label.UNLISTED)
        is_decided = examples.labels != Label.UNLISTED
        old = old.rows(~overlap(old.spans, examples.spans[is_decided]))
        new = examples.rows(is_decided | ~overlap(examples.spans, old.spans))
        self.replace(recording, Examples.joined([old, new]))

    def _count(self, label: Label) -> int:
        return sum(int((x.labels == label).sum()) for x in self._examples.values())


def evenly(count: int, most: int) -> Tensor:
    """At most so many places out of `count`, evenly spread."""
    chosen = min(count, most)
    return (2 * torch.arange(chosen) + 1) * count // max(2 * chosen, 1)


def overlap(spans: Tensor, others: Tensor) -> Tensor:
    """Flags for the `spans` `(count, 2)` that touch any of the others."""
    return ((spans[:, :1] <= others[:, 1]) & (others[:, 0] <= spans[:, 1:])).any(1)


def _points(features: Tensor, logits: Tensor) -> Tensor:
    """Events as points that lie within about 1 of each other if they are alike."""
    lifts, music = features[:, :-1].unflatten(1, (STEPS + 1, 2, GROUPS)).split(STEPS, 1)
    floor, energy = lifts.unbind(2)
    # A note lifts the energy more than the floor, and a noise the other way round.
    shape = (torch.cat([floor, energy, floor - energy], 1) / _LINEAR_BELOW).asinh()
    parts = shape / _LIFT_SCALE, music / _MUSIC_SCALE, logits[:, None] / _LOGIT_SCALE
    return torch.cat(
        [*(x.flatten(1) for x in parts), _DETECTORS_APART * features[:, -1:]], 1
    ).double()


def _likeness(points: Tensor, others: Tensor) -> Tensor:
    return torch.cdist(points, others).square_().mul_(-0.5).exp_()


def fit(kernel: Tensor, prior: Tensor, is_noise: Tensor) -> Tensor:
    """The weights `w` that make the labels most probable at the log-odds `prior + kernel @ w`."""
    weights, identity = torch.zeros_like(prior), torch.eye(len(prior), dtype=prior.dtype)
    for _ in range(_NEWTON_STEPS if len(prior) else 0):
        chance = (prior + kernel @ weights).sigmoid()
        gradient, root = is_noise - chance - weights, (chance * (1 - chance)).sqrt()
        factor = torch.linalg.cholesky(identity + root[:, None] * kernel * root)
        step = gradient - root * (root * (kernel @ gradient))[:, None].cholesky_solve(factor)[:, 0]
        change = float((kernel @ step).abs().max())
        weights += step * _LONGEST_STEP / max(change, _LONGEST_STEP)
        if change < _CONVERGED:
            break
    return weights
