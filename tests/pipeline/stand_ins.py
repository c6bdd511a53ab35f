"""Restorers whose answers are known, so that the driver's own work shows."""

import torch

import kamtorch
from kamtorch.methods import Restorer
from kamtorch.regions import KINDS
from kamtorch.stages import STFT, Details, Detection, Detector
from tests.sounds import RATE

HOP = 320


class Told(Detector):
    """Finds the regions that it is told of, in audio that fits one excerpt."""

    def __init__(self, *regions):
        super().__init__()
        self.regions = regions

    def forward(self, audio, lengths):
        frames = audio.shape[-1] // HOP + 1

        def where(test):
            mask = kamtorch.region_mask(filter(test, self.regions), RATE // HOP, frames)
            return mask.expand(len(audio), -1)

        sure = where(lambda x: not x.doubtful and x.kind != "applause")
        kinds = [where(lambda x, kind=kind: x.kind == kind).float() for kind in KINDS[:-1]]
        details = Details(
            where(lambda x: x.kind != "applause"),
            where(lambda x: x.kind == "applause"),
            torch.tensor([0, torch.inf]).expand(*sure.shape, 2),
            torch.stack(kinds, -1),
            torch.full(sure.shape, 9.0),
        )
        return Detection(sure, 0.4 + 0.5 * sure, HOP // 2, HOP).with_details(details)


class Subtracter(Restorer):
    """Removes what `rule` makes of the audio, and notes the audio that it is shown."""

    def __init__(self, *regions, rule=lambda audio: audio):
        super().__init__(transform=STFT(sample_rate=RATE), detector=Told(*regions))
        self.rule, self.seen = rule, []

    def disturbance(self, analysis, disturbed):
        self.seen.append(analysis.audio)
        return self.rule(analysis.audio)
