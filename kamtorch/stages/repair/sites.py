"""Regions of any recordings, each with the moments beside it, as one padded batch for checking."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from kamtorch.ops.blocks import rounded_up
from kamtorch.ops.numerics import uploaded
from kamtorch.regions import Region, sample_span
from kamtorch.stages.transforms.stft import STFT

CONTEXT = 0.4  # seconds on each side of a region that a check sees
_SPARE_WINDOWS = 2  # of silence after every site, so that none depends on the batch's padding


class Site(NamedTuple):
    """Region `number` of the audio `row`, which has so many `samples` and these `regions`."""

    row: int
    number: int
    regions: Sequence[Region]
    samples: int

    @property
    def region(self) -> Region:
        return self.regions[self.number]

    def span(self, sample_rate: int) -> slice:
        """The samples of the region, and of the moments before and after it."""
        wider = Region(self.region.start - CONTEXT, self.region.end + CONTEXT)
        return slice(*sample_span(wider, sample_rate, self.samples))


class Sites:
    """Sites of about one length.

    `inside` flags each one's frames `(sites, frames)` that see its region, and `clean` the frames
    that see no region of the same band, and neither end.
    """

    def __init__(self, sites: Sequence[Site], stft: STFT) -> None:
        self.sites, rate = sites, stft.sample_rate
        self.spans = [site.span(rate) for site in sites]
        longest = max(span.stop - span.start for span in self.spans)
        self.size = stft.hop * rounded_up((longest + _SPARE_WINDOWS * stft.size) // stft.hop + 1)
        centres = stft.first_centre + stft.hop * torch.arange(stft.frame_count(self.size))
        begins, ends, flags, own = centres - stft.reach, centres + stft.reach, [], []
        for site, span in zip(sites, self.spans, strict=True):
            (low, high), near = site.region.band, Region(span.start / rate, span.stop / rate)
            others = [
                x for x in site.regions if x.overlaps(near) and x.band[0] < high and low < x.band[1]
            ]
            edges = torch.tensor(
                [sample_span(x, rate, site.samples) for x in (site.region, *others)]
            )
            own.append(edges[0] - span.start)
            starts, stops = (edges - span.start).T[..., None]
            touched = (starts < ends) & (stops > begins) & (starts < stops)
            is_whole = (begins > 0) & (ends < span.stop - span.start)
            flags.append(torch.stack([touched[0], is_whole & ~touched.any(0)]))
        self._edges = uploaded(torch.stack(own), stft.analysis.device)
        self.inside, self.clean = uploaded(torch.stack(flags, 1), stft.analysis.device)

    @staticmethod
    def by_length(sites: Sequence[Site], stft: STFT) -> Iterator["Sites"]:
        """Batches in which no site is twice as long as another, so that padding costs little."""
        groups: dict[int, list[Site]] = {}
        for site in sites:
            span = site.span(stft.sample_rate)
            groups.setdefault((span.stop - span.start).bit_length(), []).append(site)
        return (Sites(group, stft) for group in groups.values())

    def samples_inside(self) -> Tensor:
        """Flags `(sites, samples)` for each region's own samples."""
        places = torch.arange(self.size, device=self._edges.device)
        return (self._edges[:, :1] <= places) & (places < self._edges[:, 1:])

    def cut(self, rows: Sequence[Tensor]) -> Tensor:
        """The sites `(sites, channels, samples)` of the audio `rows`, padded with silence."""
        batch = rows[0].new_zeros(len(self.sites), len(rows[0]), self.size)
        for padded, site, span in zip(batch, self.sites, self.spans, strict=True):
            padded[:, : span.stop - span.start] = rows[site.row][:, span]
        return batch
