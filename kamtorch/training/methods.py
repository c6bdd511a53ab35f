"""Train the chosen parts of any method end to end, from a mixture to its true sources."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.parametrize import is_parametrized

from kamtorch.building import adapted, build, load, whole_method_weights
from kamtorch.datasets import Batch
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.methods import ExternalRestorer, Restorer, Separator
from kamtorch.stages import choose_parameters, learned_state, softened
from kamtorch.sweep.stems import stems_of_sources, summed
from kamtorch.training.excerpts import Excerpts
from kamtorch.training.subject import Config, Subject

_ORIGINAL = ".original"  # ends the name of the parameter behind a learned setting
_IDLE = "has no effect that a gradient can follow"


class MethodSubject(Subject):
    """The config's `method`, on its `data`."""

    def __init__(self, config: Config, device: torch.device) -> None:
        super().__init__()
        self.config, self.device = config, device
        self.examples = excerpts = Excerpts(config)
        self.dataset = excerpts.dataset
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

    def loss(self, example: Batch, step: int, stream: int) -> Tensor:
        soft = self.config["soft"]
        with softened(self.model, **soft) if soft and self.is_searching else nullcontext():
            return self.validation_loss(example, step)

    def validation_loss(self, example: Batch, index: int) -> Tensor:
        batch = example.to(self.device, non_blocking=True)
        estimates = self._estimates(batch)
        return self.criterion(
            estimates, batch.sources[:, : estimates.shape[1]], batch.lengths
        ).mean()

    def weights(self) -> dict[str, Tensor]:
        return self.earlier | learned_state(self.model)

    def _build(self, names: list[str] | None) -> None:
        config, rate = self.config, self.dataset.sample_rate
        given = {key: config[key] for key in ("interference", "weights") if config[key] is not None}
        self.model = load(config["method"], sample_rate=rate, **given).to(self.device).train()
        self.earlier = whole_method_weights(config["method"], config["weights"])
        choose_parameters(self.model, names)
        # The smooth search is slower, and gives a gradient only to what comes before it.
        self.is_searching = any(
            x.requires_grad and not {"mask", "smoother", "separation"} & set(path.split("."))
            for path, x in self.model.named_parameters()
        )
        has_stems = isinstance(self.model, Separator) or config["stems"] is not None
        kind: Any = Separator if has_stems or not self.dataset.is_restoration else Restorer
        method: nn.Module = adapted(self.model, kind, rate, config["name"]).to(self.device)
        self.run: Callable[..., Any] = method.__call__  # as a module, it would be saved twice
        self.has_stems = kind is Separator
        # A model without a detector runs on the whole recording, so it must learn to spare music.
        self.is_told = self.regions == "given" and not isinstance(method, ExternalRestorer)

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
            disturbed = batch.disturbed if self.is_told else None
            return self.run(batch.audio, disturbed, batch.lengths)[:, None]
        stems, names = self.run(batch.audio, batch.lengths), self.dataset.names
        chosen = stems_of_sources(self.config["name"], stems, names, self.config["stems"])
        sources = summed(stems, chosen, batch.audio)
        return torch.stack(
            [sources[x] for x in names[: 1 if self.dataset.is_restoration else None]], 1
        )


def _plain(name: str) -> str:
    """The path by which a user knows a parameter."""
    is_setting = "parametrizations." in name and name.endswith(_ORIGINAL)
    return name.replace("parametrizations.", "").removesuffix(_ORIGINAL) if is_setting else name
