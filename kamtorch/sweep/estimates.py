"""Any kind of method behind one call: from a batch to estimates of its sources."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import max_pool1d, pad

from kamtorch.building import WEIGHTS_KEY, adapted, has_learned_dictionary, load
from kamtorch.datasets.batches import Batch
from kamtorch.datasets.digests import tensors_digest
from kamtorch.datasets.mixtures import MixtureSet
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.inference import separated
from kamtorch.io.stores.dictionaries import shipped_keywords
from kamtorch.methods import DoNothing, ExternalRestorer, Oracle, Restorer, Separator
from kamtorch.pipeline import (
    AnalysisCache,
    ByMicrophone,
    Pipeline,
    Request,
    find_events,
    region_mask,
    subtract_patches,
)
from kamtorch.regions import Region
from kamtorch.sweep.stems import stems_of_sources, summed

_REGIONS = ("detected", "given", "everywhere", "example")
DITHER = 2**-13  # a change below this may be the rounding to 16 bits
_STEP = 0.01  # seconds; the resolution of the regions of a tool that has no detector
_GAP_STEPS = 25  # changes less than a quarter of a second apart are one region


class Estimate(NamedTuple):
    """A method's output for a batch."""

    sources: Tensor  # (batch, scored sources, channels, samples)
    found: Tensor | None = None  # (batch, samples): what a detector flagged
    events: list[list[Region]] | None = None  # for each item, with the doubtful ones


def scored_sources(dataset: MixtureSet) -> tuple[str, ...]:
    """Of a restoration only the music matters; of a separation, every source."""
    return dataset.names[:1] if dataset.is_restoration else dataset.names


class JobMethod:
    """A method as a job's config describes it, built once for each class of noise it is told."""

    def __init__(
        self, name: str, config: Mapping[str, Any], dataset: MixtureSet, device: torch.device
    ) -> None:
        self.name = name
        self.dataset = dataset
        self.regions = require_choice("regions", config["regions"], *_REGIONS)
        told = config["interference"]
        if not isinstance(told, str | None):
            raise KamtorchError(f"interference is {told!r}; give auto, null, a keyword or a file")
        self.files = config.get("weights")
        if told == "auto" and has_learned_dictionary(config["method"], self.files):
            told = None
        known = shipped_keywords()
        self.keywords = {
            label: (label.lower() if label.lower() in known else None) if told == "auto" else told
            for label in sorted({entry.label for entry in dataset.entries})
        }
        self.stems = config.get("stems")
        self.models = {
            keyword: self._built(config["method"], keyword).to(device)
            for keyword in dict.fromkeys(self.keywords.values())
        }
        self._front_end = repr(
            [self.files, *map(config["method"].get, ("transform", "decomposition", WEIGHTS_KEY))]
        )

    def weights(self) -> str:
        """A digest of the dictionaries and weights that the method holds."""
        models = self.models.values()
        states = (values for model in models for values in model.state_dict().values())
        return tensors_digest(values for values in states if isinstance(values, Tensor))

    def __call__(self, batch: Batch, caches: dict[object, AnalysisCache]) -> Estimate:
        """Run on a batch. Methods with the same transform and NMF share them in `caches`."""
        keyword = self.keywords[batch.entries[0].label]
        model, names = self.models[keyword], scored_sources(self.dataset)
        if isinstance(model, Oracle):
            return Estimate(model(batch.sources, batch.lengths)[:, : len(names)])
        if isinstance(model, Separator):
            stems = separated(model, batch.recordings(model.sample_rate), batch.audio)
            chosen = stems_of_sources(self.name, stems, self.dataset.names, self.stems)
            sources = summed(stems, chosen, batch.audio)
            if self.dataset.is_restoration:
                return changed_regions(sources[names[0]], batch.audio, model.sample_rate)
            return Estimate(torch.stack([sources[name] for name in names], 1))
        assert isinstance(model, Restorer)
        if not self.dataset.is_restoration:
            return Estimate(batch.audio[:, None].expand_as(batch.sources))
        cache = caches.setdefault((type(model).analyse, self._front_end, keyword), AnalysisCache())
        estimate = self._restore(ByMicrophone(Pipeline(model, cache)), batch)
        if isinstance(model, ExternalRestorer) and self.regions == "detected":
            return changed_regions(estimate.sources[:, 0], batch.audio, model.sample_rate)
        return estimate

    def _restore(self, pipeline: ByMicrophone, batch: Batch) -> Estimate:
        rate, samples = self.dataset.sample_rate, batch.audio.shape[-1]
        recordings, found, listed = batch.recordings(rate), None, None
        times = (batch.spans.double() / rate).tolist()
        if self.regions == "everywhere":
            times = [[(0, each.samples / rate)] for each in recordings]
        regions = [[Region(*span) for span in spans if span[0] < span[1]] for spans in times]
        if self.regions in ("given", "everywhere"):
            surveys = pipeline.survey(recordings, search=False)
        else:
            like = [each[:1] for each in regions] if self.regions == "example" else None
            surveys, events = find_events(pipeline, recordings, Request(like=like))
            regions, listed = [x.repaired for x in events], [x.listed() for x in events]
            found = torch.stack([region_mask(each, rate, samples) for each in regions])
            found = found.to(batch.audio.device)
        patches = pipeline.patches(surveys, regions)
        return Estimate(subtract_patches(batch.audio, patches)[:, None], found, listed)

    def _built(self, config: Mapping[str, Any], keyword: str | None) -> nn.Module:
        rate, is_restoration = self.dataset.sample_rate, self.dataset.is_restoration
        files = {} if self.files is None else {"weights": self.files}
        # A model that starts from random weights must be the same in every shard and every run.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            model = load(config, sample_rate=rate, interference=keyword, **files)
        if isinstance(model, Oracle) or type(model) is DoNothing:
            return model
        if isinstance(model, Restorer) and not is_restoration:
            raise KamtorchError(
                f"the method {self.name!r} removes disturbances, but the data holds songs; "
                "give a separating method, such as method=vocals"
            )
        has_stems = isinstance(model, Separator) or self.stems is not None
        if not isinstance(model, Restorer) and (has_stems or not is_restoration):
            separator = adapted(model, Separator, rate, self.name)
            if separator.names:
                stems_of_sources(self.name, separator.names, self.dataset.names, self.stems)
            return separator
        restorer = adapted(model, Restorer, rate, self.name)
        if self.regions == "everywhere" and restorer.needs_reference:
            raise KamtorchError(
                f"the method {self.name!r} learns from undisturbed audio, "
                "so regions must be detected or given"
            )
        return restorer


def changed_regions(restored: Tensor, audio: Tensor, sample_rate: int) -> Estimate:
    """The estimate of a tool that has no detector. Its regions are where it changed the audio."""
    step, reach = round(_STEP * sample_rate), _GAP_STEPS // 2
    peaks = max_pool1d((restored - audio).abs().amax(1, keepdim=True), step, ceil_mode=True)
    widened = max_pool1d(pad((peaks > DITHER).float(), (2 * reach,) * 2), _GAP_STEPS, 1)
    closed = -max_pool1d(-widened, _GAP_STEPS, 1)
    found = closed[:, 0].bool().repeat_interleave(step, 1)[:, : audio.shape[-1]]
    edges = (pad(x, (1, 1)).diff().nonzero().view(-1, 2).double() / sample_rate for x in found)
    events = [[Region(*times) for times in each.tolist()] for each in edges]
    return Estimate(restored[:, None], found, events)
