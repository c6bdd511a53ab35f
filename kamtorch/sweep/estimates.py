"""Any kind of method behind one call: from a batch to estimates of its sources."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.building import load
from kamtorch.datasets.batches import Batch
from kamtorch.datasets.digests import tensors_digest
from kamtorch.datasets.mixtures import MixtureSet
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.inference import separated
from kamtorch.io.stores.dictionaries import shipped_keywords
from kamtorch.methods import DoNothing, Oracle, Restorer, Separator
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

_REGIONS = ("detected", "given", "everywhere", "example")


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
        known = shipped_keywords()
        self.keywords = {
            label: (label.lower() if label.lower() in known else None) if told == "auto" else told
            for label in sorted({entry.label for entry in dataset.entries})
        }
        self.models = {
            keyword: load(config["method"], sample_rate=dataset.sample_rate, interference=keyword)
            for keyword in dict.fromkeys(self.keywords.values())
        }
        for model in self.models.values():
            self._check(model.to(device))
        self._front_end = repr([config["method"].get(x) for x in ("transform", "decomposition")])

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
            parts = separated(model, batch.recordings(model.sample_rate), batch.audio)
            return Estimate(torch.stack([parts[name] for name in names], 1))
        assert isinstance(model, Restorer)
        if not self.dataset.is_restoration:
            return Estimate(batch.audio[:, None].expand_as(batch.sources))
        cache = caches.setdefault((type(model).analyse, self._front_end, keyword), AnalysisCache())
        return self._restore(ByMicrophone(Pipeline(model, cache)), batch)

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

    def _check(self, model: nn.Module) -> None:
        if isinstance(model, Oracle | DoNothing):
            return
        names = self.dataset.names
        if isinstance(model, Separator):
            if set(model.names) != set(names):
                raise KamtorchError(
                    f"the method {self.name!r} separates {' and '.join(model.names)}, but the data "
                    f"holds {' and '.join(names)}; see `kamtorch sweep --help` for other data"
                )
        elif not isinstance(model, Restorer):
            raise KamtorchError(f"the method {self.name!r} is neither a restorer nor a separator")
        elif not self.dataset.is_restoration:
            raise KamtorchError(
                f"the method {self.name!r} removes disturbances, but the data holds songs; "
                "give a separating method, such as method=vocals"
            )
        elif self.regions == "everywhere" and model.needs_reference:
            raise KamtorchError(
                f"the method {self.name!r} learns from undisturbed audio, "
                "so regions must be detected or given"
            )
