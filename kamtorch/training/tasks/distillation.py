"""Distil an ensemble of floor detectors, and the detector for loud noises, into one network."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from kamtorch.io.stores.weights import load_weights
from kamtorch.stages import FloorDetector, LearnedDetector
from kamtorch.stages.detection.floor import DISTILLED_KEY, Logits
from kamtorch.stages.network import load_state
from kamtorch.training.material.signals import RATE
from kamtorch.training.tasks.floor_detector import EDGE, FloorDetectorTask, Labels
from kamtorch.training.tasks.replay import Example

_MATTERS_FROM = -1.0  # logit; far below it, no threshold can tell an error
_LEAST_WEIGHT = 0.03  # of a frame whose logits do not matter, so that they do not drift
_SQUARED_WITHIN = 2.0  # logits; a greater error counts linearly
_DETAILS = 0.3  # the weight of each other output, against the noise logit's
_LIFT_UNIT = 2.5  # dB of the lift that count as one logit


class DistillationTask(FloorDetectorTask):
    """The student learns the teacher's logits, on the examples that the teacher picks.

    The labels add no loss, since in a short run that makes the student worse on real noises.

    Args:
        device: Where the networks run.
        teacher: The weights of a floor detector, usually an ensemble.
        second: Those of a detector for loud noises.
        second_weight: The factor of its logits, which are added to the teacher's on noises alone.
        **mining: The settings of `FloorDetectorTask`.
    """

    def __init__(
        self,
        device: torch.device,
        *,
        teacher: str,
        second: str,
        second_weight: float,
        **mining: Any,
    ) -> None:
        super().__init__(device, **mining)
        shared: dict[str, Any] = {"sample_rate": RATE, "hmm": self.network.hmm}
        loud = LearnedDetector(**shared, weights=load_weights(second))
        weights = load_weights(teacher)
        self.teacher = FloorDetector(**shared, weights=weights, second=loud).to(device)
        self.second_weight = second_weight
        self.start_from(self.network.state_dict())

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take the mean of an ensemble's weights, which works for snapshots of one run."""
        start = FloorDetector(sample_rate=RATE, hmm=self.network.hmm, weights=weights)
        members = [network.state_dict() for network in (start.network, *start.ensemble)]
        mean = {f"network.{x}": torch.stack([y[x] for y in members]).mean(0) for x in members[0]}
        load_state(self.network, mean | {DISTILLED_KEY: torch.ones(())})

    def examine(self, audio: Tensor, labels: Labels) -> tuple[Tensor, Logits, Sequence[Tensor]]:
        lengths = torch.tensor([audio.shape[-1]], device=self.device)
        cues = self.teacher.eval().cues(audio, lengths)
        logits = self.teacher.logits(cues, torch.ones_like(cues[..., 0, 0], dtype=torch.bool))
        heard = logits.given(labels.style[:1]).noise
        loud = self.teacher.second_opinion(heard * (labels.extent > 0.5), audio, lengths)
        taught = logits._replace(noise=logits.noise + self.second_weight * loud)
        return cues, logits, [x[0] for x in taught]

    def first_priority(self, seen: Logits, example: Example) -> float:
        """The same for all, since the student has not seen the example."""
        return 1.0

    def losses(self, logits: Logits, targets: Sequence[Tensor]) -> Tensor:
        """For each example: the distance from the teacher."""
        count = len(Labels._fields)
        scored = [x[:, EDGE:-EDGE] for x in targets]
        labels, taught = Labels(*scored[:count]), Logits(*scored[count:])
        own = Logits(*(x[:, EDGE:-EDGE] for x in logits))
        style = labels.style.amax(1)
        ours, theirs = own.given(style).noise, taught.given(style).noise
        matters = (ours.detach().maximum(theirs) - _MATTERS_FROM).sigmoid()
        distance = (matters + _LEAST_WEIGHT) * _distance(ours, theirs)
        # An event is described only where there is one; the style and applause count everywhere.
        inside = taught.extent.sigmoid().maximum(matters) + _LEAST_WEIGHT
        details = (
            _distance(own.extent, taught.extent) * inside.maximum(own.extent.detach().sigmoid())
            + _distance(own.filled, taught.filled).mean(-1) * inside
            + _distance(own.kinds, taught.kinds).mean(-1) * matters
            + _distance(own.lift / _LIFT_UNIT, taught.lift / _LIFT_UNIT) * matters
            + _distance(own.style_bias, taught.style_bias).mean(-1) * matters
            + _distance(own.style, taught.style).mean(-1)
            + _distance(own.applause, taught.applause) * (taught.applause.sigmoid() + _LEAST_WEIGHT)
        )
        # An example may reach past its mixture's ends, where the targets are all zero.
        is_real = taught.noise != 0
        return ((distance + _DETAILS * details) * is_real).mean(-1)


def _distance(own: Tensor, taught: Tensor) -> Tensor:
    return smooth_l1_loss(own, taught, reduction="none", beta=_SQUARED_WITHIN)
