"""Replace buried music with the same bars from another take, or from a repeat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.errors import require_count, require_number
from kamtorch.ops.numerics import without_autocast
from kamtorch.regions import Region, sample_span
from kamtorch.stages.repair.splicing import Splice, splice
from kamtorch.stages.repair.tool import Box, CannotRepair, Material, RepairTool
from kamtorch.stages.survey import Survey
from kamtorch.stages.survey.alignment import Match, align
from kamtorch.stages.survey.performances import Performances, Query
from kamtorch.stages.transforms.stft import STFT

_SPARE_CANDIDATES = 2  # aligned beyond those offered, since the search ranks only roughly
_TRANSPOSITIONS = (-1, 1, -2, 2, -3, 3, -4, 4, -5, 5, -7, 7)  # semitones, tried to explain a miss
_LEAST_CONTEXT = 1.0  # seconds of clean music around a region; less would match anywhere
_SAME_PLACE = 0.1  # seconds; two matches that begin closer are one


class Donor(NamedTuple):
    """What replaces each region of a batch."""

    audio: Tensor  # (batch, channels, samples), from `Borrow.context` before the region
    band: Tensor  # (batch, 2): the lowest and highest damaged frequency in hertz


class Borrow(RepairTool):
    """Patches a region with the same bars, found by the `compared` seconds on each side of it.

    The best `count` matches are offered, and a region's tool `borrow:2` takes the second. A match
    needs a correlation of `least_match`, a pitch within `most_cents`, and a tempo within a factor
    of `most_stretch`. A region may last `longest` seconds. The search has no gradient.
    """

    context = 0.1

    def __init__(
        self,
        *,
        sample_rate: int,
        compared: float,
        count: int,
        least_match: float,
        most_cents: float,
        most_stretch: float,
        longest: float,
    ) -> None:
        super().__init__()
        self.stft = STFT(sample_rate=sample_rate, window=0.093)
        self.margin = round(self.context * sample_rate)
        self.compared = require_number("compared", compared, 2.5, 30)
        self.count = require_count("count", count)
        self.least_match = require_number("least_match", least_match, 0, 1)
        self.most_cents = require_number("most_cents", most_cents, 0, 70)
        self.most_stretch = require_number("most_stretch", most_stretch, 1, 2)
        self.longest = require_number("longest", longest, 0.1, 600)

    def gather(self, survey: Survey, region: Region, regions: Sequence[Region]) -> Material:
        recording, rate = survey.recording, self.stft.sample_rate
        performances = survey.takes or Performances(recording)
        if region.end - region.start > self.longest:
            raise CannotRepair(f"at most {self.longest:g} s can be borrowed at once")
        start, stop = sample_span(region, rate, recording.samples)
        noises = (sample_span(x, rate, recording.samples) for x in regions if x.tool != "keep")
        query = Query(start, stop, round(self.compared * rate), tuple(noises), recording.samples)
        rank = int(region.tool.partition("borrow:")[2].partition("+")[0] or 1)
        (audio, band), note = performances.once(
            (self, query, rank), lambda: self._borrowed(performances, query, rank)
        )
        low, high = max(band[0], region.band[0]), min(band[1], region.band[1])
        if low >= high:  # the user's box overrules the measurement
            low, high = region.band
        if (low, high) != region.band:
            where = f"from {low:.0f} to {high:.0f}" if high < math.inf else f"above {low:.0f}"
            note = note.replace("borrowed", f"borrowed {where} Hz", 1)
        rows = performances.rows_of(recording)
        return Material(Donor(audio[None, rows], torch.tensor([[low, high]])), note)

    def forward(self, audio: Tensor, box: Box, reference: Donor) -> Tensor:  # type: ignore[override]
        donor, samples = reference.audio.to(audio), audio.shape[-1]
        places = torch.arange(samples, device=audio.device) + box.elapsed[:, None] + self.margin
        is_covered = (places >= 0) & (places < donor.shape[-1])
        places = places.clamp(0, donor.shape[-1] - 1)[:, None].expand_as(audio)
        difference = (audio - donor.gather(-1, places)) * is_covered[:, None]
        damaged = box._replace(band=reference.band.to(box.band))
        bins = box.bins(self.stft.frequencies) & damaged.bins(self.stft.frequencies)
        return self.stft.inverse(self.stft(difference) * bins, samples)

    def matches(self, performances: Performances, query: Query) -> list[Match]:
        """The usable matches, best first. Without one, `CannotRepair` gives the reason."""
        rate = self.stft.sample_rate
        around = torch.arange(query.start - query.context, query.stop + query.context, rate // 100)
        if query.is_clean(around, self.stft.reach).sum() < 100 * _LEAST_CONTEXT:
            raise CannotRepair("too little clean music lies around it to find the same bars")
        found = self._aligned(performances, query, self.count + _SPARE_CANDIDATES, (0,))
        good = [x for x in found if x.score >= self.least_match]
        if usable := [x for x in good if abs(x.cents) <= self.most_cents]:
            return sorted(usable, key=lambda x: x.shares_noise)[: self.count]
        transposed = self._aligned(performances, query, 2, _TRANSPOSITIONS)
        best = max([*good, *transposed], key=lambda x: x.score, default=None)
        if best and best.score >= self.least_match and abs(cents := best.cents) > self.most_cents:
            raise CannotRepair(
                f"the same bars in {_named(best, performances, query)} are at another pitch, "
                f"{abs(cents):.0f} cents {'higher' if cents > 0 else 'lower'}"
            )
        reason = "no good match was found"
        if found:
            nearest = _named(found[0], performances, query)
            reason += f": the best is {nearest}, under {self.least_match:.2f}"
        raise CannotRepair(
            reason + ("" if performances.recordings[1:] else " (no takes were given)")
        )

    def _aligned(
        self, performances: Performances, query: Query, count: int, shifts: Sequence[int]
    ) -> list[Match]:
        """The distinct matches that are whole, free of noises and in tempo, best first."""
        candidates = performances.search(query, count, self.most_stretch, shifts)
        aligned = (align(performances, query, candidate) for candidate in candidates)
        kept: list[tuple[int, Match]] = []
        rate, length = self.stft.sample_rate, query.stop - query.start
        for match in sorted(aligned, key=lambda x: -x.score):
            start, stop = match.at(torch.tensor([query.start, query.stop])).tolist()
            noises = () if match.performance else ((query.start, query.stop), *query.noises)
            is_new = all(
                other.performance != match.performance or abs(at - start) > _SAME_PLACE * rate
                for at, other in kept
            )
            if (
                is_new
                and 0 <= start < stop <= performances.recordings[match.performance].samples
                and not any(first < stop and start < last for first, last in noises)
                and 1 / self.most_stretch <= (stop - start) / length <= self.most_stretch
            ):
                kept.append((start, match))
        return [match for _, match in kept]

    @without_autocast
    @torch.no_grad()
    def _borrowed(self, performances: Performances, query: Query, rank: int) -> tuple[Splice, str]:
        matches = self.matches(performances, query)
        offers = {
            n: f"borrow:{n} is {_named(x, performances, query)}" for n, x in enumerate(matches, 1)
        }
        if rank not in offers:
            raise CannotRepair(f"there is no match {rank}; {', '.join(offers.values())}")
        del offers[rank]
        chosen = matches[rank - 1]
        note = "; ".join([f"borrowed from {_named(chosen, performances, query)}", *offers.values()])
        return splice(performances, query, chosen, self.margin), note


def _named(match: Match, performances: Performances, query: Query) -> str:
    start, rate = int(match.at(torch.tensor([query.start]))), performances.recordings[0].sample_rate
    minutes, hundredths = divmod(round(100 * start / rate), 6000)
    name = performances.names[match.performance]
    return f"{name} at {minutes}:{hundredths / 100:05.2f} (match {match.score:.2f})"
