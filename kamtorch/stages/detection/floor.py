"""Find a hall's noises: cues, a network, then two thresholds."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from kamtorch.errors import require_number
from kamtorch.ops.flags import dilate
from kamtorch.ops.numerics import without_autocast
from kamtorch.ops.readback import may_hold_any
from kamtorch.ops.viterbi import viterbi
from kamtorch.stages.detection.base import Details, Detection, Detector, Thresholds
from kamtorch.stages.detection.cues import CUES, Cues, lift_of
from kamtorch.stages.detection.hmm import TwoStateHMM
from kamtorch.stages.detection.hysteresis import hysteresis
from kamtorch.stages.detection.in_pauses import PauseDetector
from kamtorch.stages.detection.learned import LearnedDetector
from kamtorch.stages.detection.style import body, ceiling, style_of
from kamtorch.stages.features.bands import BANDS, band_edges
from kamtorch.stages.features.conditioning import in_polarity, without_faults
from kamtorch.stages.network import PRIOR, FrequencyUNet, Level, load_state

GROUPS = 12  # of adjacent bands; the network says for each whether the noise fills it
NETWORK_KINDS = 6  # the network tells the first `regions.KINDS` apart, those before applause
_OUTPUTS = (1, 1, GROUPS, NETWORK_KINDS, 1, 1, 2, 2)  # the size of each field of `Logits`
_ENSEMBLE_KEYS = ("ensemble.", "colleagues.")  # in weight files: now, and as first released
DISTILLED_KEY = "distilled"  # in the weights of a network that has learned what `second` adds
_LEVELS = (
    Level(1, 24, (1,)),
    Level(2, 32, (1, 2)),
    Level(3, 48, (1, 3)),
    Level(8, 128, (1, 2, 4, 8, 16, 1)),
)
_LIFT_MEAN = 10.0  # dB; the network predicts the lift as a deviation from this
_LIFT_SCALE = 2.5  # dB for each unit of that deviation
_SECOND_FROM = 2.0  # the loud-noise detector counts only above this logit
_SECOND_RAMP = 2.0  # logits further up, it counts in full
_SECOND_MOST = 8.0  # logits that it may add
_SECOND_REACH = 8  # frames; the two detectors may peak this far apart
# The next three map our logits to the scale of `LearnedDetector`, whose HMM settings we share.
_SURE_SCORE = 6.0  # `hmm.threshold + hmm.peak` in floor.yaml; fixed, so that overriding those acts
_SCORE_SLOPE = 2.5  # HMM score for each logit
_SENSITIVITY_SHIFT = 2.9  # logits; with the 2.1 that floor.yaml's HMM adds, 5 each way in all
_SWITCH_COST = 0.1  # that of floor.yaml; whoever sets another wants the HMM to decode
_INSIDE_FROM = -0.5  # logit for an event's frames and bands; too few is worse than too many
_MOST_EXTENT = 1.0  # HMM score over the low threshold: enough to extend a run, not to start one
_END_SECONDS = 0.15  # a clip that is cut in mid-note clicks this near to its ends
_END_PENALTY = 20.0  # logits taken off there, which rules a detection out
_APPLAUSE_FROM = 0.5  # logit above which a frame counts towards applause
_APPLAUSE_SWITCH = 1.0  # logits times seconds: the cost of starting or ending applause
_APPLAUSE_MARGIN = 1.0  # seconds beside applause, in which single claps are not reported


class Logits(NamedTuple):
    """The network's outputs for each frame."""

    noise: Tensor  # (batch, frames): that an event here is no part of the music
    extent: Tensor  # (batch, frames): that the frame belongs to such an event, or to its decay
    filled: Tensor  # (batch, frames, groups): that the event is heard in each group of bands
    kinds: Tensor  # (batch, frames, NETWORK_KINDS): for a softmax
    applause: Tensor  # (batch, frames)
    lift: Tensor  # (batch, frames): not a logit, but the dB by which the noise lifts an octave
    style: Tensor  # (batch, frames, 2): that the music has noisy sounds of its own; that it is sung
    style_bias: Tensor  # (batch, frames, 2): what each of those styles adds to `noise`

    def given(self, style: Tensor) -> "Logits":
        """The logits in music that has each style with these probabilities `(batch, 2)`."""
        return self._replace(noise=self.noise + (self.style_bias * style[:, None]).sum(-1))

    foreign = property(lambda self: self.noise)  # type: ignore[misc]  # its released name
    caution = property(lambda self: self.style_bias)  # type: ignore[misc]  # likewise


Verdict = Logits  # its released name


class FloorDetector(Detector):
    """Find noises by the floor between the partials, at any level and sample rate.

    An event is sure if its noise logit passes `sure_from`, and doubtful if it passes
    `doubtful_from`; the `hmm`'s sensitivity moves both. It lasts while its extent logit passes
    `extent_from`, for `least_length` seconds at least, and the `hmm`'s lead and decay are its
    margins. Without a `least_length`, or with another switch cost than floor.yaml's, the HMM
    decodes. `slope` and `offset` calibrate the noise logit into the confidence. Each decibel by
    which the event lifts the floor below the treble adds `body_weight`. `without` names groups
    of cues to leave out, for an ablation.

    The `weights` may hold an ensemble, whose logits are averaged. Where a `second` detector,
    trained on loud noises, finds the event too, its logit is added, times `second_weight`. A
    distilled network has learned both, so `second` does not run beside it.

    The network also estimates the music's style: a burst of treble is a noise in piano music,
    and a consonant in a song. In singing, `wariness` is taken off the logit, and in piano music
    `piano_wariness`: training could not punish false alarms there.

    Two steps need a whole recording, so the pipeline runs them: `pauses`, and a second look at
    the events whose logit lies within `recheck` of `sure_from`.
    """

    lows: Tensor
    highs: Tensor
    distilled: Tensor | None

    def __init__(
        self,
        *,
        sample_rate: int,
        hmm: TwoStateHMM,
        weights: Mapping[str, Tensor] | None = None,
        sure_from: float = 0.0,
        doubtful_from: float = 0.0,
        slope: float = 1.0,
        offset: float = 0.0,
        wariness: float = 0.0,
        second: LearnedDetector | None = None,
        without: Sequence[str] = (),
        second_weight: float = 1.0,
        body_weight: float = 0.0,
        piano_wariness: float = 0.0,
        pauses: PauseDetector | None = None,
        recheck: float = 0.0,
        extent_from: float = _INSIDE_FROM,
        least_length: float | None = None,
    ) -> None:
        super().__init__()
        self.cues = Cues(sample_rate=sample_rate, without=without)
        self.network = _new_network()
        self.ensemble = nn.ModuleList()  # the networks that are averaged with the first
        self.register_buffer(DISTILLED_KEY, None)
        self.hmm = hmm
        self.sure_from = require_number("sure_from", sure_from, -100, 100)
        self.doubtful_from = min(require_number("doubtful_from", doubtful_from, -100), sure_from)
        self.extent_from = require_number("extent_from", extent_from, -100, 100)
        self.least_length = least_length and require_number("least_length", least_length, 0, 10)
        self.slope = require_number("slope", slope, 0.01, 100)
        self.offset = require_number("offset", offset, -100, 100)
        self.wariness = require_number("wariness", wariness, 0, 10)
        self.piano_wariness = require_number("piano_wariness", piano_wariness, 0, 10)
        self.second_weight = require_number("second_weight", second_weight, 0, 10)
        self.body_weight = require_number("body_weight", body_weight, 0, 10)
        self.pauses, self.recheck = pauses, require_number("recheck", recheck)
        # A group reaches over its neighbours, since a noise fades out towards its band's edges.
        edges = band_edges()[1 :: BANDS // GROUPS].round(decimals=-1)
        self.register_buffer("lows", pad(edges[1:-2], (2, 0)), persistent=False)
        self.register_buffer("highs", pad(edges[2:-1], (0, 2), value=torch.inf), persistent=False)
        self.second: LearnedDetector | None = None
        own = weights and {name: x for name, x in weights.items() if not name.startswith("second.")}
        load_state(self, own)
        self.second = second
        if second is not None and own is not None and len(own) < len(weights or ()):
            load_state(self, weights)  # those of a whole method hold the second's too

    @property
    def thresholds(self) -> Thresholds:
        """Where `sure_from` and `doubtful_from` lie on the confidence, at this sensitivity."""
        shift = self._strictness + (self.hmm.high_threshold - _SURE_SCORE) / _SCORE_SLOPE
        levels = self.sure_from, self.doubtful_from
        return Thresholds(*(self.slope * (x + shift) + self.offset for x in levels))

    @property
    def _strictness(self) -> float:
        return _SENSITIVITY_SHIFT * (1 - 2 * self.hmm.sensitivity)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *args: Any, **more: Any) -> None:
        new, old = (prefix + name for name in _ENSEMBLE_KEYS)
        for key in [key for key in state_dict if key.startswith(old)]:
            state_dict[new + key.removeprefix(old)] = state_dict.pop(key)
        if f"{prefix}network.row_bias" in state_dict:  # new networks, of which there may be more
            members = {x.removeprefix(new).split(".")[0] for x in state_dict if x.startswith(new)}
            like = self.network.row_bias
            del self.ensemble[len(members) :]
            for _ in range(len(members) - len(self.ensemble)):
                member = _new_network().to(like).requires_grad_(like.requires_grad)
                self.ensemble.append(member.train(self.training))
            # A whole method's learned weights lack the key, and leave a single network as it was.
            if members or prefix + DISTILLED_KEY in state_dict:
                self.distilled = None if members else like.new_ones(())
        super()._load_from_state_dict(state_dict, prefix, *args, **more)

    @without_autocast
    def forward(self, audio: Tensor, lengths: Tensor) -> Detection:
        """Detect in `(batch, channels, samples)`, which is silent past its `lengths`."""
        audio = in_polarity(without_faults(audio, lengths))
        valid = self.cues.long.frames_within(lengths, audio.shape[-1])
        cues = self.cues(audio, lengths)
        logits = self.logits(cues, valid)
        style = style_of(logits.style, valid)
        piano, sung = 1 - style[:, :1], style[:, 1:]
        noise = logits.given(style).noise - self.wariness * sung
        highest, added = torch.full_like(noise, torch.inf), -self.piano_wariness * piano
        if "recording" not in self.cues.without:
            lift = lift_of(cues)
            highest, added = (
                ceiling(lift, sung, valid),
                added + self.body_weight * body(lift, valid),
            )
        if self.distilled is None:
            opinion = self.second_opinion(noise.minimum(highest), audio, lengths)
            added = added + self.second_weight * opinion
        return self.decide(logits._replace(noise=(noise + added).minimum(highest)), valid)

    def second_opinion(self, noise: Tensor, audio: Tensor, lengths: Tensor) -> Tensor:
        """What the `second` detector adds to our `noise` logits `(batch, frames)`, unweighted."""
        valid = self.cues.long.frames_within(lengths, audio.shape[-1])
        # The second detector mistakes a lone phrase for a noise, so it may only confirm our finds.
        weight = ((noise - _SECOND_FROM) / _SECOND_RAMP).clamp(0, 1) * valid
        if self.second is None or not may_hold_any(weight):
            return torch.zeros_like(noise)
        return weight * self._second_logits(self.second, audio, lengths)

    def _second_logits(self, second: LearnedDetector, audio: Tensor, lengths: Tensor) -> Tensor:
        """The second detector's highest positive logit near each of our frames."""
        ours, theirs, samples = self.cues.long, second.novelty.long, audio.shape[-1]
        valid = theirs.frames_within(lengths, samples)
        found = second.score(second.novelty(audio, lengths), valid).clamp(0, _SECOND_MOST) * valid
        nearby = max_pool1d(found[:, None], 2 * _SECOND_REACH + 1, 1, _SECOND_REACH)[:, 0]
        frames = torch.arange(ours.frame_count(samples), device=audio.device)
        places = (ours.first_centre + ours.hop * frames - theirs.first_centre) // theirs.hop
        return nearby.index_select(1, places.clamp(0, nearby.shape[1] - 1))

    def logits(self, cues: Tensor, valid: Tensor | None = None) -> Logits:
        """The ensemble's mean outputs for `cues` `(batch, frames, bands, cues)`."""
        networks: list[Any] = [self.network, *self.ensemble]
        outputs = torch.stack([x.odds(cues, valid) for x in networks]).mean(0).split(_OUTPUTS, -1)
        logits = Logits(*(output.squeeze(-1) for output in outputs))
        lift = _LIFT_MEAN + _LIFT_SCALE * logits.lift
        return logits._replace(lift=lift, style_bias=logits.style_bias - PRIOR)

    judge = logits  # its released name

    def decide(self, verdict: Logits, valid: Tensor) -> Detection:
        """From the logits of the `valid` frames to flags, a confidence and the details."""
        stft = self.cues.long
        reach = stft.grid.frames(_END_SECONDS)
        is_near_end = dilate(pad(~valid, (1, 1), value=True), reach, reach)[:, 1:-1]
        logits = verdict._replace(noise=verdict.noise - _END_PENALTY * is_near_end)
        switch_cost = _APPLAUSE_SWITCH * stft.grid.frame_rate
        applause = viterbi((logits.applause - _APPLAUSE_FROM) * valid, switch_cost) & valid
        reach = stft.grid.frames(_APPLAUSE_MARGIN)
        elsewhere = valid & ~dilate(applause, reach, reach)
        sure = self._runs(logits, self.sure_from, elsewhere)
        doubtful = self._runs(logits, self.doubtful_from, elsewhere)
        odds = torch.where(applause, logits.applause, self.slope * logits.noise + self.offset)
        # The lift is that of noise and masker together.
        audibility = 10 * (10 ** (logits.lift.clamp(0.1, 80) / 10) - 1).log10()
        kinds = logits.kinds.softmax(-1)
        details = Details(doubtful, applause, self._bands(logits), kinds, audibility)
        return Detection(sure, odds.sigmoid(), stft.first_centre, stft.hop).with_details(details)

    def _runs(self, logits: Logits, threshold: float, valid: Tensor) -> Tensor:
        """The runs of `extent` that hold a frame whose noise logit passes the threshold."""
        sureness = _SURE_SCORE + _SCORE_SLOPE * (logits.noise - threshold - self._strictness)
        hmm, grid = self.hmm, self.cues.long.grid
        is_peak, extent = sureness > hmm.high_threshold, logits.extent - self.extent_from
        if self.least_length is None or hmm.switch_cost != _SWITCH_COST:
            scores = sureness.where(is_peak, hmm.low_threshold + extent.clamp(max=_MOST_EXTENT))
            return hmm(scores, grid, valid)
        margins = grid.frames(hmm.lead), grid.frames(hmm.decay)
        return hysteresis(extent > 0, is_peak, valid, grid.frames(self.least_length), margins)

    def _bands(self, logits: Logits) -> Tensor:
        """For each frame, the lowest and the highest frequency that its noise fills."""
        is_filled = (logits.filled > _INSIDE_FROM) & (logits.extent > _INSIDE_FROM)[..., None]
        low = self.lows.where(is_filled, torch.inf).amin(-1)
        return torch.stack([low, self.highs.where(is_filled, 0).amax(-1)], -1)


def _new_network() -> FrequencyUNet:
    return FrequencyUNet(BANDS, CUES, sum(_OUTPUTS), _LEVELS, by_row=False)


def trained_detector(
    *, sample_rate: int, hmm: TwoStateHMM, weights: Mapping[str, Tensor] | None = None, **more: Any
) -> FloorDetector | LearnedDetector:
    """The detector that the weights were trained for, so that those of `evidence` still load."""
    if weights is not None and len(weights.get("network.head.bias", ())) == 1:
        return LearnedDetector(sample_rate=sample_rate, hmm=hmm, weights=weights)
    return FloorDetector(sample_rate=sample_rate, hmm=hmm, weights=weights, **more)
