"""The detector of `evidence`: a small network, then the two-state HMM."""

from collections.abc import Mapping

import torch
from torch import Tensor

from kamtorch.ops.numerics import without_autocast
from kamtorch.stages.detection.base import Detection, Detector
from kamtorch.stages.detection.hmm import TwoStateHMM
from kamtorch.stages.detection.novelty import FEATURES, Novelty
from kamtorch.stages.features.bands import BANDS
from kamtorch.stages.network import FrequencyUNet, Level, load_state

_LEVELS = (
    Level(1, 16, (1,)),
    Level(4, 48, (1, 2)),
    Level(4, 64, (1, 4)),
    Level(3, 80, (1, 3, 9, 18, 1)),
)


class LearnedDetector(Detector):
    """Find what does not belong to the music, of any kind, at any level and sample rate."""

    def __init__(
        self, *, sample_rate: int, hmm: TwoStateHMM, weights: Mapping[str, Tensor] | None = None
    ) -> None:
        super().__init__()
        self.novelty = Novelty(sample_rate=sample_rate)
        self.network = FrequencyUNet(BANDS, FEATURES, 1, _LEVELS, by_row=False)
        self.hmm = hmm
        load_state(self, weights)

    @without_autocast
    def forward(self, audio: Tensor, lengths: Tensor) -> Detection:
        """Detect in `(batch, channels, samples)`, which is silent past its `lengths`."""
        stft = self.novelty.long
        valid = stft.frames_within(lengths, audio.shape[-1])
        scores = self.score(self.novelty(audio, lengths), valid)
        flags = self.hmm(scores, stft.grid, valid)
        # The network is overconfident on unseen music, so its logits are halved and lowered.
        return Detection(flags, torch.sigmoid(scores / 2 - 1), stft.first_centre, stft.hop)

    def score(self, novelty: Tensor, valid: Tensor | None = None) -> Tensor:
        """The log-odds `(batch, frames)` that a frame is disturbed."""
        return self.network.odds(novelty, valid)[..., 0]
