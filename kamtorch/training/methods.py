"""Train the chosen parts of any method end to end, from a mixture to its true sources."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrize import is_parametrized

from kamtorch.building import (
    BY_KEYWORD,
    adapted,
    build,
    has_learned_dictionary,
    load,
    whole_method_weights,
)
from kamtorch.datasets import Batch
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.io.stores.dictionaries import shipped_keywords
from kamtorch.methods import ExternalRestorer, Restorer, Separator
from kamtorch.stages import choose_parameters, learned_state, softened
from kamtorch.sweep.stems import stems_of_sources, summed
from kamtorch.training.excerpts import Excerpts
from kamtorch.training.subject import Config, Subject

_ORIGINAL = ".original"  # ends the name of the parameter behind a learned setting
_IDLE = "has no effect that a gradient can follow"
_DICTIONARY = "decomposition.dictionary"
_AFTER_SEARCH = {"mask", "smoother", "separation"}  # stages that need no smooth search to learn


class MethodSubject(Subject):
    """The config's `method`, on its `data`."""

    def __init__(self, config: Config, device: torch.device) -> None:
        super().__init__()
        self.config, self.device = config, device
        self.examples = excerpts = Excerpts(config)
        self.dataset = excerpts.dataset
        self.earlier = whole_method_weights(config["method"], config["weights"])
        self.criterion = build("loss", config["loss"], {}).to(device)
        self.regions = require_choice("regions", config["regions"], "given", "detected")
        names = config["learn"]
        if names is not None:
            names = [str(name) for name in (names if isinstance(names, list) else [names])]
        self._build(names)
        has_settings = any(map(is_parametrized, self.model.modules()))
        if names is not None or has_settings:
            reached = self._reached()
            for name in names or ():
                if not any(f"{path}.".startswith(f"{name}.") for path in reached):
                    raise KamtorchError(f"{name} {_IDLE}")
            if has_settings:  # an idle dictionary must not get into the weights file
                self._build(reached)
        self._add_keywords()

    def loss(self, example: Batch, step: int, stream: int) -> Tensor:
        soft = self.config["soft"]
        with softened(self.model, **soft) if soft and self.is_searching else nullcontext():
            return self.validation_loss(example, step)

    def validation_loss(self, example: Batch, index: int) -> Tensor:
        batch, losses = example.to(self.device, non_blocking=True), []
        keywords = [x.label.lower() if x.label.lower() in self.told else "" for x in batch.entries]
        for keyword in dict.fromkeys(keywords):
            part = _items(batch, [place for place, x in enumerate(keywords) if x == keyword])
            with self._telling(keyword):
                estimates = self._estimates(part)
            sources = part.sources[:, : estimates.shape[1]]
            losses.append(self.criterion(estimates, sources, part.lengths))
        return torch.cat(losses).mean()

    def weights(self) -> dict[str, Tensor]:
        by_keyword = {f"{BY_KEYWORD}.{name}": x for name, x in learned_state(self.told).items()}
        return self.earlier | learned_state(self.model) | by_keyword

    def _load(self, interference: str | None) -> Any:
        files = {} if self.config["weights"] is None else {"weights": self.config["weights"]}
        rate = self.dataset.sample_rate
        model = load(self.config["method"], sample_rate=rate, interference=interference, **files)
        return model.to(self.device).train()

    def _build(self, names: list[str] | None) -> None:
        config, rate = self.config, self.dataset.sample_rate
        self.model = self._load(
            None if config["interference"] == "auto" else config["interference"]
        )
        self.told = nn.ModuleDict()  # the dictionary of each class of noise
        choose_parameters(self.model, names)
        self.is_searching = any(
            x.requires_grad and not _AFTER_SEARCH & set(path.split("."))
            for path, x in self.model.named_parameters()
        )
        has_stems = isinstance(self.model, Separator) or config["stems"] is not None
        kind: Any = Separator if has_stems or not self.dataset.is_restoration else Restorer
        method: nn.Module = adapted(self.model, kind, rate, config["name"]).to(self.device)
        self.run: Callable[..., Any] = method.__call__  # as a module, it would be saved twice
        self.has_stems = kind is Separator
        # A model without a detector runs on the whole recording, so it must learn to spare music.
        self.gets_regions = self.regions == "given" and not isinstance(method, ExternalRestorer)

    def _add_keywords(self) -> None:
        """As in a sweep, `interference=auto` tells the method the class of each noise."""
        config, stage = self.config, getattr(self.model, "decomposition", None)
        if config["interference"] != "auto" or not hasattr(stage, "dictionary"):
            return
        labels = {entry.label.lower() for entry in self.dataset.entries}
        keywords = sorted(labels & {*shipped_keywords()})
        is_learned = is_parametrized(self.model.get_submodule(_DICTIONARY))
        # A class that has no keyword needs a learned dictionary for all, which then serves all.
        is_for_all = is_learned and len(keywords) < len(labels)
        if is_for_all or has_learned_dictionary(config["method"], config["weights"]):
            return
        for keyword in keywords:
            self.told[keyword] = self._load(keyword).get_submodule(_DICTIONARY)
            if is_learned:
                choose_parameters(self.told[keyword], ["templates"])
        self.model.set_submodule(_DICTIONARY, self._load(None).get_submodule(_DICTIONARY))

    @contextmanager
    def _telling(self, keyword: str) -> Iterator[None]:
        if not keyword:
            yield
            return
        joined = self.model.get_submodule(_DICTIONARY)
        self.model.set_submodule(_DICTIONARY, self.told[keyword])
        try:
            yield
        finally:
            self.model.set_submodule(_DICTIONARY, joined)

    def _reached(self) -> list[str]:
        """The trainable parameters and settings that the first batch's loss depends on."""
        trained = {name: x for name, x in self.model.named_parameters() if x.requires_grad}
        loss = self.loss(self.examples.training(0, 0, True), 0, 0)
        if not loss.requires_grad:
            raise KamtorchError(f"{_plain(next(iter(trained)))} {_IDLE}")
        found = torch.autograd.grad(loss, list(trained.values()), allow_unused=True)
        return [_plain(name) for name, x in zip(trained, found, strict=True) if x is not None]

    def _estimates(self, batch: Batch) -> Tensor:
        """`(batch, sources, channels, samples)`. Of a restoration only the music matters."""
        if not self.has_stems:
            disturbed = batch.disturbed if self.gets_regions else None
            return self.run(batch.audio, disturbed, batch.lengths)[:, None]
        stems, names = self.run(batch.audio, batch.lengths), self.dataset.names
        chosen = stems_of_sources(self.config["name"], stems, names, self.config["stems"])
        sources = summed(stems, chosen, batch.audio)
        scored = names[:1] if self.dataset.is_restoration else names
        return torch.stack([sources[name] for name in scored], 1)


def _items(batch: Batch, places: list[int]) -> Batch:
    tensors = batch.sources, batch.lengths, batch.spans
    return Batch([batch.entries[place] for place in places], *(x[places] for x in tensors))


def _plain(name: str) -> str:
    """The path by which a user knows a parameter."""
    is_setting = "parametrizations." in name and name.endswith(_ORIGINAL)
    return name.replace("parametrizations.", "").removesuffix(_ORIGINAL) if is_setting else name
