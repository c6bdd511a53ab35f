"""IMM: a glottal source through a smooth filter, over an NMF (Durrieu, David and Richard 2011)."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.errors import require_count, require_number
from kamtorch.ops.numerics import exact_matmul, safe_divide
from kamtorch.ops.viterbi import best_track
from kamtorch.stages.transforms.transform import Grid

_OPEN_QUOTIENT = 0.25  # the share of a period in which the glottis is open
_PULSE_SAMPLES = 8192  # in one glottal period, so that the highest partials do not alias
_FLOOR = 1e-6  # of the mean power; Itakura-Saito would fit the faintest cells as hard as any
_SMALLEST = 1e-12  # below this, a gain's products become denormal numbers, which are slow
_FARTHEST_JUMP = 10  # semitones, beyond which a jump costs no more
_SILENT_SHARE = 0.000584  # of the melody's energy, in its faintest frames, which are its rests
_START_ROWS = 509  # random numbers, repeated along frequency


class Fit(NamedTuple):
    """The factors, each for a batch, with the paper's letters."""

    pitches: Tensor  # H^F0 (sources, frames)
    shapes: Tensor  # H^Gamma (atoms, filters)
    filters: Tensor  # H^Phi (filters, frames)
    templates: Tensor  # W^M (bins, rank)
    gains: Tensor  # H^M (rank, frames)
    lead_pan: Tensor  # alpha squared (channels, 1, 1)
    pans: Tensor  # beta squared (channels, 1, rank)


class Problem(NamedTuple):
    """What stays fixed while the factors are fitted."""

    power: Tensor  # (batch, channels, bins, frames), with a mean of one
    valid: Tensor  # (batch, 1, 1, frames)
    sources: Tensor  # W^F0 (bins, sources)
    atoms: Tensor  # W^Gamma (bins, atoms)

    def excitation(self, fit: Fit) -> Tensor:
        return exact_matmul(self.sources, fit.pitches)

    def envelope(self, fit: Fit) -> Tensor:
        return exact_matmul(exact_matmul(self.atoms, fit.shapes), fit.filters)

    def rest(self, fit: Fit) -> Tensor:
        return exact_matmul(fit.templates[:, None] * fit.pans, fit.gains[:, None])

    def slopes(self, fit: Fit, lead: Tensor, rest: Tensor) -> Tensor:
        """The negative and positive parts of the divergence's gradient, stacked in front."""
        inverse = self.valid / (fit.lead_pan * lead[:, None] + rest + _FLOOR)
        return torch.stack([self.power * inverse.square(), inverse])


class SourceFilter(nn.Module):
    """Fit every pitch, track the melody, and fit again with only that pitch allowed.

    Pitches run from `lowest` to `highest` hertz in `steps` a semitone, as a Hann window of `window`
    seconds shows them. `filters` shapes are sums of `atoms` smooth bumps, and the accompaniment has
    `rank` templates. A last round adds a source of noise for consonants, if `unvoiced` is set.
    """

    partials: Tensor
    start: Tensor

    def __init__(
        self,
        *,
        window: float,
        lowest: float = 100.0,
        highest: float = 800.0,
        steps: int = 8,
        atoms: int = 30,
        filters: int = 10,
        rank: int = 40,
        iterations: int = 25,
        jump_cost: float = 1.0,
        unvoiced: bool = True,
        seed: int = 0,
    ) -> None:
        super().__init__()
        self.window = require_number("window", window, 0.001, 10)
        self.lowest = require_number("lowest", lowest, 20, 2000)
        semitones = 12 * math.log2(require_number("highest", highest, lowest, 4000) / lowest)
        self.steps = require_count("steps", steps)
        self.pitches = round(semitones * steps) + 1
        self.atoms = require_count("atoms", atoms, 2)
        self.ranks = [require_count("filters", filters), require_count("rank", rank)]
        self.iterations = require_count("iterations", iterations)
        self.jump_cost = require_number("jump_cost", jump_cost, 0, 1000)
        self.unvoiced = unvoiced
        random = torch.Generator().manual_seed(require_count("seed", seed, 0))
        start = 0.1 + torch.rand(
            max(_START_ROWS, atoms), filters + rank, generator=random, dtype=torch.float32
        )
        self.register_buffer("start", start, persistent=False)
        self.register_buffer("partials", _glottal_partials(), persistent=False)

    def forward(self, power: Tensor, grid: Grid, valid: Tensor) -> tuple[Tensor, Tensor]:
        """Map powers `(batch, channels, bins, frames)` to the lead's and the accompaniment's."""
        valid = valid[:, None, None].to(power.dtype)
        cells = valid.sum(-1, keepdim=True) * power.shape[1] * power.shape[2]
        mean = (power * valid).sum((1, 2, 3), keepdim=True) / cells.clamp(min=1)
        hertz = grid.frequencies
        problem = Problem(
            safe_divide(power, mean) + _FLOOR, valid, self.combs(hertz), _bumps(hertz, self.atoms)
        )
        free = self._fitted(problem, self._start(problem))
        allowed = self.melody(problem, free)
        fit = self._fitted(problem, self._start(problem, free.pitches * allowed), allowed)
        if self.unvoiced:
            flat = torch.ones_like(problem.sources[:, :1])
            problem = problem._replace(sources=torch.cat([problem.sources, flat], 1))
            breath = torch.full_like(fit.pitches[:, :1], _FLOOR**0.5)
            fit = fit._replace(pitches=torch.cat([fit.pitches, breath], 1))
            allowed = torch.cat([allowed, torch.ones_like(allowed[:, :1])], 1)
            fit = self._fitted(problem, fit, allowed, keeps_shapes=True)
        lead = problem.excitation(fit) * problem.envelope(fit)
        return mean * fit.lead_pan * lead[:, None], mean * problem.rest(fit)

    def combs(self, hertz: Tensor) -> Tensor:
        """Each pitch's power spectrum, with a peak of one: `(bins, pitches)`."""
        places = torch.arange(self.pitches, dtype=hertz.dtype, device=hertz.device)
        pitches = self.lowest * (places / (12 * self.steps)).exp2()
        below = (hertz[:, None] / pitches).floor()
        numbers = torch.stack([below, below + 1]).clamp(max=len(self.partials) - 1)
        bins = (hertz[:, None] - numbers * pitches) * self.window
        hann = bins.sinc() + ((bins - 1).sinc() + (bins + 1).sinc()) / 2
        combs = (torch.take(self.partials, numbers.long()) * hann.square()).sum(0)
        return safe_divide(combs, combs.amax(0))

    def melody(self, problem: Problem, fit: Fit) -> Tensor:
        """Flags `(batch, pitches, frames)` within a quarter tone of the track, except in rests."""
        valid = problem.valid[:, 0]
        scores = fit.pitches.detach().log() * valid
        track = best_track(scores, self.jump_cost / self.steps, self.jump_cost * _FARTHEST_JUMP)
        places = torch.arange(self.pitches, device=track.device)
        is_near = 2 * (places[:, None] - track[:, None]).abs() <= self.steps
        sung = problem.excitation(fit._replace(pitches=fit.pitches * is_near))
        energy = (sung * problem.envelope(fit) * valid).detach().sum(1, keepdim=True)
        ranked, order = energy.sort(-1)
        fainter = torch.zeros_like(energy).scatter(-1, order, ranked.cumsum(-1))
        return is_near & (fainter > _SILENT_SHARE * energy.sum(-1, keepdim=True))

    def _start(self, problem: Problem, pitches: Tensor | None = None) -> Fit:
        """The same for every item and length, so that a batch equals its items alone."""
        batch, channels, bins, frames = problem.power.shape
        filters, rank = self.ranks
        shapes, templates = self.start.split(self.ranks, 1)
        templates = templates.repeat(bins // len(templates) + 1, 1).narrow(0, 0, bins)

        def even(share: float, *shape: int) -> Tensor:
            return problem.power.new_full((batch, *shape), share)

        return Fit(
            even(1 / self.pitches, self.pitches, frames) if pitches is None else pitches,
            shapes.narrow(0, 0, self.atoms).expand(batch, -1, -1),
            even(1 / filters, filters, frames),
            templates.expand(batch, -1, -1),
            even(1 / rank, rank, frames),
            even(1, channels, 1, 1),
            even(1, channels, 1, rank),
        )

    def _fitted(
        self, problem: Problem, fit: Fit, allowed: Tensor | None = None, keeps_shapes: bool = False
    ) -> Fit:
        for _ in range(self.iterations):
            fit = _update_rest(problem, _update_lead(problem, fit, allowed, keeps_shapes))
        return fit


def _update_lead(problem: Problem, fit: Fit, allowed: Tensor | None, keeps_shapes: bool) -> Fit:
    """One multiplicative step for each of the lead's factors in turn."""
    rest, envelope = problem.rest(fit), problem.envelope(fit)

    def slopes(lead: Tensor) -> Tensor:
        return (problem.slopes(fit, lead, rest) * fit.lead_pan).sum(2)

    along = slopes(problem.excitation(fit) * envelope) * envelope
    pitches = _step(fit.pitches, exact_matmul(problem.sources.T, along))
    fit = fit._replace(pitches=pitches if allowed is None else pitches * allowed)
    excitation, shapes = problem.excitation(fit), exact_matmul(problem.atoms, fit.shapes)
    along = slopes(excitation * envelope) * excitation
    fit = fit._replace(filters=_step(fit.filters, exact_matmul(shapes.mT, along)))
    if not keeps_shapes:
        along = slopes(excitation * problem.envelope(fit)) * excitation
        along = exact_matmul(along, fit.filters.mT)
        fit = fit._replace(shapes=_step(fit.shapes, exact_matmul(problem.atoms.T, along)))
    return fit


def _update_rest(problem: Problem, fit: Fit) -> Fit:
    """The same for the accompaniment's factors, and for the place of both between the channels."""
    lead = problem.excitation(fit) * problem.envelope(fit)
    placed = fit.templates[:, None] * fit.pans
    along = exact_matmul(placed.mT, problem.slopes(fit, lead, problem.rest(fit)))
    fit = fit._replace(gains=_step(fit.gains, along.sum(2)))
    along = exact_matmul(problem.slopes(fit, lead, problem.rest(fit)), fit.gains[:, None].mT)
    fit = fit._replace(templates=_step(fit.templates, (along * fit.pans).sum(2)))
    if problem.power.shape[1] == 1:
        return fit
    slopes = problem.slopes(fit, lead, problem.rest(fit))
    by_lead = (slopes * lead[:, None]).sum((-2, -1), keepdim=True)
    by_template = exact_matmul(slopes, fit.gains[:, None].mT) * fit.templates[:, None]
    return fit._replace(
        lead_pan=_step(fit.lead_pan, by_lead),
        pans=_step(fit.pans, by_template.sum(-2, keepdim=True)),
    )


def _step(factor: Tensor, slopes: Tensor) -> Tensor:
    falling, rising = slopes.unbind()
    return (factor * safe_divide(falling, rising, fallback=1)).clamp(min=_SMALLEST)


def _glottal_partials() -> Tensor:
    """The power of each harmonic of the KLGLOTT88 pulse's derivative, from number 0."""
    phase = torch.arange(_PULSE_SAMPLES) / (_PULSE_SAMPLES * _OPEN_QUOTIENT)
    pulse = (2 * phase - 3 * phase.square()) * (phase < 1)
    power = torch.fft.rfft(pulse - pulse.mean()).abs().square()
    return power / power.max()


def _bumps(hertz: Tensor, count: int) -> Tensor:
    """Hann windows that overlap by three quarters, `(bins, count)`."""
    centres = torch.arange(count, dtype=hertz.dtype, device=hertz.device)
    offsets = (hertz[:, None] / hertz.amax().clamp(min=1) * (count - 1) - centres).clamp(-2, 2)
    return (offsets * math.pi / 4).cos().square()
