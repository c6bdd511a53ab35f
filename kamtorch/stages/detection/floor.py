"""Find a hall's noises: cues, a network, then the two-state HMM."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from kamtorch.errors import require_number
from kamtorch.ops.flags import dilate
from kamtorch.ops.numerics import is_plain_cpu, without_autocast
from kamtorch.ops.viterbi import viterbi
from kamtorch.regions import KINDS
from kamtorch.stages.detection.base import Details, Detection, Detector, TwoStateHMM
from kamtorch.stages.detection.cues import CUES, Cues, lift_of
from kamtorch.stages.detection.learned import LearnedDetector
from kamtorch.stages.detection.style import ceiling, style_of
from kamtorch.stages.features.bands import BANDS, band_edges
from kamtorch.stages.network import PRIOR, FrequencyUNet, Level, load_state

GROUPS = 12  # of adjacent bands, for each of which the network says whether the noise fills it
_OUTPUTS = (1, 1, GROUPS, len(KINDS) - 1, 1, 1, 2, 2)  # for each field of a `Verdict`
_USUAL_LIFT, _LIFT_SCALE = 10.0, 2.5  # decibels
_MOST_CREDIT, _CREDIT_REACH = 8.0, 8  # log-odds that the second opinion may add, and frames
_SAY_FROM, _SAY_WITHIN = 2.0, 2.0  # log-odds of our own, over which it gains its say
_LEVELS = (
    Level(1, 24, (1,)),
    Level(2, 32, (1, 2)),
    Level(3, 48, (1, 3)),
    Level(8, 128, (1, 2, 4, 8, 16, 1)),
)
# The scale of `LearnedDetector`'s scores, so that the HMM's settings mean the same for both.
_SURE_SCORE, _SCORE_SLOPE = 6.0, 2.5
_FURTHER = 2.9  # log-odds; with what the HMM adds, the sensitivity moves a line by 5 each way
_HEARD_FROM, _FILLED_FROM = -0.5, -0.5  # log-odds; cutting a noise short is worse than a margin
_MOST_EXTENT = 1.0  # over the HMM's threshold: enough to join a run, and never to make its peak
_NEVER = 20.0  # log-odds
_APPLAUSE_FROM, _APPLAUSE_SWITCH = 0.5, 1.0  # log-odds, and those times seconds
_BESIDE_APPLAUSE, _BESIDE_AN_END = 1.0, 0.15  # seconds


class Verdict(NamedTuple):
    """Log-odds for each frame."""

    foreign: Tensor  # (batch, frames): that an event here is no part of the music
    extent: Tensor  # (batch, frames): that the frame belongs to such an event, or to its decay
    filled: Tensor  # (batch, frames, groups): that the event is heard in each group of bands
    kinds: Tensor  # (batch, frames, kinds): against each other, for all `KINDS` but applause
    applause: Tensor  # (batch, frames)
    lift: Tensor  # (batch, frames): not odds, but how far the noise lifts its best octave, in dB
    style: Tensor  # (batch, frames, 2): that the music has noisy sounds of its own; that it is sung
    caution: Tensor  # (batch, frames, 2): what each of those adds to `foreign`

    def given(self, style: Tensor) -> "Verdict":
        """In music that has each style with these chances `(batch, 2)`."""
        return self._replace(foreign=self.foreign + (self.caution * style[:, None]).sum(-1))


class FloorDetector(Detector):
    """Find noises by the floor between the partials, at any level and sample rate.

    An event is sure if its log-odds of being foreign pass `sure_from`, and doubtful if they pass
    `doubtful_from`; the `hmm`'s sensitivity moves both. `slope` and `offset` calibrate those odds
    into the confidence. Where a `second` detector, which knows loud noises, finds one too, its odds
    are added. `without` names groups of cues to leave out, for an ablation.

    The weights may hold several networks, whose odds are averaged: they agree on a noise, and each
    has false alarms of its own. They also tell the music's style, and weigh an event by it: a
    burst of treble is a noise in piano music, and a consonant in a song. In singing, `wariness` is
    taken off the odds besides.
    """

    lows: Tensor
    highs: Tensor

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
    ) -> None:
        super().__init__()
        self.cues = Cues(sample_rate=sample_rate, without=without)
        seats = {name.split(".")[1] for name in weights or () if name.startswith("colleagues.")}
        self.network, *colleagues = (
            FrequencyUNet(BANDS, CUES, sum(_OUTPUTS), _LEVELS, by_row=False)
            for _ in range(1 + len(seats))
        )
        self.colleagues = nn.ModuleList(colleagues)
        self.hmm = hmm
        self.sure_from = require_number("sure_from", sure_from, -100, 100)
        self.doubtful_from = min(require_number("doubtful_from", doubtful_from, -100), sure_from)
        self.slope = require_number("slope", slope, 0.01, 100)
        self.offset = require_number("offset", offset, -100, 100)
        self.wariness = require_number("wariness", wariness, 0, 10)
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

    @without_autocast
    def forward(self, audio: Tensor, lengths: Tensor) -> Detection:
        """Detect in `(batch, channels, samples)`, which is silent past its `lengths`."""
        valid = self.cues.long.frames_within(lengths, audio.shape[-1])
        cues = self.cues(audio, lengths)
        verdict = self.judge(cues, valid)
        style = style_of(verdict.style, valid)
        foreign = verdict.given(style).foreign - self.wariness * style[:, 1:]
        highest = torch.full_like(foreign, torch.inf)
        if "recording" not in self.cues.without:
            highest = ceiling(lift_of(cues), style[:, 1:], valid)
        # It takes a lone phrase for a noise, so it has no say where our own odds are low.
        say = ((foreign.minimum(highest) - _SAY_FROM) / _SAY_WITHIN).clamp(0, 1) * valid
        if self.second is not None and (not is_plain_cpu(say) or say.any()):
            foreign = foreign + say * self._credit(self.second, audio, lengths)
        return self.decide(verdict._replace(foreign=foreign.minimum(highest)), valid)

    def _credit(self, second: LearnedDetector, audio: Tensor, lengths: Tensor) -> Tensor:
        """The second's positive log-odds nearby, in our frames."""
        ours, theirs, samples = self.cues.long, second.novelty.long, audio.shape[-1]
        valid = theirs.frames_within(lengths, samples)
        credit = second.score(second.novelty(audio, lengths), valid).clamp(0, _MOST_CREDIT) * valid
        nearby = max_pool1d(credit[:, None], 2 * _CREDIT_REACH + 1, 1, _CREDIT_REACH)[:, 0]
        frames = torch.arange(ours.frame_count(samples), device=audio.device)
        places = (ours.first_centre + ours.hop * frames - theirs.first_centre) // theirs.hop
        return nearby.index_select(1, places.clamp(0, nearby.shape[1] - 1))

    def judge(self, cues: Tensor, valid: Tensor | None = None) -> Verdict:
        """Weigh `(batch, frames, bands, cues)`."""
        networks: list[Any] = [self.network, *self.colleagues]
        outputs = torch.stack([x.odds(cues, valid) for x in networks]).mean(0).split(_OUTPUTS, -1)
        verdict = Verdict(*(output.squeeze(-1) for output in outputs))
        lift = _USUAL_LIFT + _LIFT_SCALE * verdict.lift
        return verdict._replace(lift=lift, caution=verdict.caution - PRIOR)

    def decide(self, verdict: Verdict, valid: Tensor) -> Detection:
        """From log-odds to flags, a confidence and the details."""
        stft = self.cues.long
        # A clip that is cut in mid-note clicks at its ends.
        reach = stft.grid.frames(_BESIDE_AN_END)
        is_near_end = dilate(pad(~valid, (1, 1), value=True), reach, reach)[:, 1:-1]
        verdict = verdict._replace(foreign=verdict.foreign - _NEVER * is_near_end)
        switch_cost = _APPLAUSE_SWITCH * stft.grid.frame_rate
        applause = viterbi((verdict.applause - _APPLAUSE_FROM) * valid, switch_cost) & valid
        # Single claps stand out where applause begins and ends.
        reach = stft.grid.frames(_BESIDE_APPLAUSE)
        elsewhere = valid & ~dilate(applause, reach, reach)
        sure, doubtful = (
            self._runs(verdict, line, elsewhere) for line in (self.sure_from, self.doubtful_from)
        )
        odds = torch.where(applause, verdict.applause, self.slope * verdict.foreign + self.offset)
        # The lift is that of noise and masker together.
        audibility = 10 * (10 ** (verdict.lift.clamp(0.1, 80) / 10) - 1).log10()
        kinds = verdict.kinds.softmax(-1)
        details = Details(doubtful, applause, self._bands(verdict), kinds, audibility)
        return Detection(sure, odds.sigmoid(), stft.first_centre, stft.hop).with_details(details)

    def _runs(self, verdict: Verdict, line: float, valid: Tensor) -> Tensor:
        """The runs of `extent` that hold a frame whose log-odds of being foreign pass the line."""
        line += _FURTHER * (1 - 2 * self.hmm.sensitivity)
        sureness = _SURE_SCORE + _SCORE_SLOPE * (verdict.foreign - line)
        extent = self.hmm.bar + (verdict.extent - _HEARD_FROM).clamp(max=_MOST_EXTENT)
        scores = torch.where(sureness > self.hmm.summit, sureness, extent)
        return self.hmm(scores, self.cues.long.grid, valid)

    def _bands(self, verdict: Verdict) -> Tensor:
        """For each frame, the lowest and the highest frequency that its noise fills."""
        is_filled = (verdict.filled > _FILLED_FROM) & (verdict.extent > _HEARD_FROM)[..., None]
        low = self.lows.where(is_filled, torch.inf).amin(-1)
        return torch.stack([low, self.highs.where(is_filled, 0).amax(-1)], -1)


def trained_detector(
    *, sample_rate: int, hmm: TwoStateHMM, weights: Mapping[str, Tensor] | None = None, **more: Any
) -> FloorDetector | LearnedDetector:
    """The detector that the weights were trained for, so that those of `evidence` still load."""
    if weights is not None and len(weights.get("network.head.bias", ())) == 1:
        return LearnedDetector(sample_rate=sample_rate, hmm=hmm, weights=weights)
    return FloorDetector(sample_rate=sample_rate, hmm=hmm, weights=weights, **more)
