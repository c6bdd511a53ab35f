"""Any kind of method behind one call: from a batch to estimates of its sources."""

import copy
import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from kamtorch.api import excerpts
from kamtorch.api.loading import load
from kamtorch.api.marks import region_mask
from kamtorch.api.restoring import detect, restore
from kamtorch.api.separating import separate
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.evaluation.batches import Batch
from kamtorch.evaluation.mixtures import DisturbedMusic, MixtureSet
from kamtorch.io.dictionaries import shipped_keywords
from kamtorch.methods.analysis import Analysis
from kamtorch.methods.baselines import DoNothing, Oracle
from kamtorch.methods.restorer import Restorer
from kamtorch.methods.separator import Separator
from kamtorch.ops.flags import length_mask


class Estimate(NamedTuple):
    """A method's answer for a batch."""

    sources: Tensor  # (batch, scored sources, channels, samples)
    found: Tensor | None = None  # (batch, samples): what a detector flagged


def scored_sources(dataset: MixtureSet) -> tuple[str, ...]:
    """Of a restoration only the music matters; of a separation, every source."""
    return dataset.names[:1] if isinstance(dataset, DisturbedMusic) else dataset.names


class Contestant:
    """A method as a job's config describes it, built once for each class of noise it is told."""

    def __init__(
        self, name: str, config: Mapping[str, Any], dataset: MixtureSet, device: torch.device
    ) -> None:
        self.name = name
        self.dataset = dataset
        self.regions = require_choice(
            "regions", config["regions"], "detected", "given", "everywhere"
        )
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
        """A digest of the dictionaries and weights, coarse enough to be the same on any machine."""
        digest = hashlib.sha256()
        for model in self.models.values():
            for tensor in model.state_dict().values():
                digest.update(tensor.cpu().bfloat16().float().numpy().tobytes())
        return digest.hexdigest()[:16]

    def __call__(self, batch: Batch, analyses: dict[object, Analysis]) -> Estimate:
        """Run on a batch. Methods with the same transform and NMF share them in `analyses`."""
        keyword = self.keywords[batch.entries[0].label]
        model, names = self.models[keyword], scored_sources(self.dataset)
        is_short = excerpts.is_short(batch.audio.shape[-1], self.dataset.sample_rate)
        if isinstance(model, Oracle):
            return Estimate(model(batch.sources, batch.lengths)[:, : len(names)])
        if isinstance(model, Separator):
            parts = (
                model(batch.audio, batch.lengths)
                if is_short
                else separate(batch.audio, model.sample_rate, method=model)
            )
            return Estimate(torch.stack([parts[name] for name in names], 1))
        assert isinstance(model, Restorer)
        if not isinstance(self.dataset, DisturbedMusic):
            return Estimate(batch.audio[:, None].expand_as(batch.sources))
        if not is_short:
            return self._restore_in_excerpts(model, batch)
        key = type(model).analyse, self._front_end, keyword
        if key not in analyses:
            analyses[key] = model.analyse(batch.audio, batch.lengths)
        return self._restore(model, batch, analyses[key])

    def _restore(self, model: Restorer, batch: Batch, analysis: Analysis) -> Estimate:
        # A copy that keeps to this analysis, so that detection and repair run the NMF once.
        model = copy.copy(model)
        model.analyse = lambda audio, lengths: analysis  # type: ignore[method-assign]
        if self.regions != "detected":
            flags = batch.disturbed | (self.regions == "everywhere")
            return Estimate(model(batch.audio, flags, batch.lengths)[:, None])
        samples = batch.audio.shape[-1]
        found = model.detect(batch.audio, batch.lengths).sample_flags(samples)
        found = found & length_mask(batch.lengths, samples)
        return Estimate(model(batch.audio, found, batch.lengths)[:, None], found)

    def _restore_in_excerpts(self, model: Restorer, batch: Batch) -> Estimate:
        """One long recording, as `kamtorch.restore` treats it."""
        (audio,), rate, found = batch.audio, model.sample_rate, None
        if self.regions == "detected":
            regions = detect(audio, rate, method=model)
            found = region_mask(regions, rate, audio.shape[-1])[None].to(audio.device)
        elif self.regions == "given":
            regions = (batch.spans[0].double() / rate).tolist()
        else:
            regions = [(0, audio.shape[-1] / rate)]
        return Estimate(restore(audio, rate, method=model, regions=regions)[None, None], found)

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
        elif not isinstance(self.dataset, DisturbedMusic):
            raise KamtorchError(
                f"the method {self.name!r} removes disturbances, but the data holds songs; "
                "give a separating method, such as method=vocals"
            )
        elif self.regions == "everywhere" and model.needs_reference:
            raise KamtorchError(
                f"the method {self.name!r} learns from undisturbed audio, "
                "so regions must be detected or given"
            )
