"""A run as Lightning sees it. One of its epochs is the steps between two validations."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import asdict, dataclass, field
from typing import Any

import torch
from lightning.pytorch import LightningModule
from torch import Tensor
from torch.utils.data import DataLoader, Dataset

from kamtorch.errors import KamtorchError
from kamtorch.training.files import RunFiles
from kamtorch.training.optimiser import new_optimiser, rate_share
from kamtorch.training.subject import Config, Examples, Subject, generator

_TORCH = 100  # what a generator is for; no subject uses this number


@dataclass
class Progress:
    """The steps that are done, and the step and the loss of each validation."""

    step: int = 0
    validations: list[list[Any]] = field(default_factory=list)

    @property
    def best(self) -> list[Any]:
        """The first validation with the least loss."""
        return min(self.validations, key=lambda x: math.inf if math.isnan(x[1]) else x[1])

    def is_finished(self, config: Config) -> bool:
        """Whether all steps are done, or the last `patience` validations brought nothing."""
        if self.step >= config["steps"] or config["patience"] is None or not self.validations:
            return self.step >= config["steps"]
        return sum(step > self.best[0] for step, _ in self.validations) >= config["patience"]


class _Steps(Dataset[Any]):
    """For each step, an example for each of this process's streams."""

    def __init__(self, examples: Examples, streams: range, first: int) -> None:
        self.examples, self.streams, self.first = examples, streams, first

    def __getitem__(self, step: int) -> dict[int, Any]:
        return {x: self.examples.training(step, x, step == self.first) for x in self.streams}


class _Validation(Dataset[Any]):
    """Past the end there is None, since all processes must take equally many turns."""

    def __init__(self, examples: Examples) -> None:
        self.examples = examples

    def __getitem__(self, index: int) -> tuple[int, Any]:
        is_real = index < self.examples.validation_size
        return index, self.examples.validation(index) if is_real else None


class Run(LightningModule):
    """A step takes the mean loss of all streams, whichever processes work on them."""

    def __init__(
        self,
        subject: Subject,
        config: Config,
        files: RunFiles,
        progress: Progress,
        say: Callable[[str], None],
    ) -> None:
        super().__init__()
        self.automatic_optimization = False  # so that memory holds one stream's graph at a time
        self.subject, self.config, self.files, self.say = subject, config, files, say
        self.progress, self.first_step = progress, progress.step
        self.trained = {name: x for name, x in subject.named_parameters() if x.requires_grad}
        self.average = {name: x.detach().clone() for name, x in self.trained.items()}
        self.losses: list[Tensor] = []  # since the last validation
        self.validated: list[Tensor] = []
        self.skipped = 0

    def prepare_data(self) -> None:
        self.subject.examples.prepare()

    def on_fit_start(self) -> None:
        for logger in self.loggers:
            logger.log_hyperparams(self.files.settings)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return new_optimiser(self.config["optimiser"], self.trained, self.config["weight_decay"])

    def train_dataloader(self) -> DataLoader[Any]:
        step, every = self.progress.step, self.config["validation"]["every"]
        streams = range(self.global_rank, self.config["streams"], self.trainer.world_size)
        steps = range(step, min((step // every + 1) * every, self.config["steps"]))
        return self._loader(_Steps(self.subject.examples, streams, self.first_step), steps)

    def val_dataloader(self) -> DataLoader[Any]:
        examples, size = self.subject.examples, self.trainer.world_size
        padded = math.ceil(examples.validation_size / size) * size
        return self._loader(_Validation(examples), range(self.global_rank, padded, size))

    def transfer_batch_to_device(self, batch: Any, *_: Any) -> Any:
        """A subject moves what it needs, since some of its work is on the CPU."""
        return batch

    def training_step(self, examples: dict[int, Any]) -> None:
        step, losses = self.progress.step, []
        for stream, example in examples.items():
            # Dropout then draws the same after resuming, and in any number of processes.
            torch.manual_seed(generator(self.config["seed"], _TORCH, step, stream).integers(2**63))
            loss = self.subject.loss(example, step, stream) / len(examples)
            if not loss.requires_grad:
                raise KamtorchError("the loss depends on no parameter that is trained; see learn=")
            # The processes exchange their gradients once, after the last stream.
            waits = getattr(self.trainer.strategy, "block_backward_sync", nullcontext)
            with nullcontext() if stream == max(examples) else waits():
                self.manual_backward(loss)
            losses.append(loss.detach())
        optimiser: Any = self.optimizers()
        optimiser.step()
        self.subject.zero_grad()
        self.losses.append(torch.stack(losses).sum())

    def on_before_optimizer_step(self, optimiser: torch.optim.Optimizer) -> None:
        ramps = (self.config[key] for key in ("steps", "warm_up", "cool_down"))
        share = rate_share(self.progress.step, *ramps)
        for group in optimiser.param_groups:
            group["lr"] = self.config["rate"] * share
        norm = torch.nn.utils.clip_grad_norm_(self.trained.values(), self.config["clip"])
        if not norm.isfinite():  # one bad example must not ruin the weights
            self.subject.zero_grad()
            self.skipped += 1

    def on_train_batch_end(self, *_: Any) -> None:
        for name, parameter in self.trained.items():
            self.average[name].lerp_(parameter.detach(), 1 - self.config["averaging"])
        self.progress.step += 1
        if self.progress.step in self.config["snapshots"]:
            self._save_weights(self.progress.step)

    def validation_step(self, item: tuple[int, Any]) -> None:
        index, example = item
        if example is not None:
            with self._averaged():
                self.validated.append(self.subject.validation_loss(example, index))

    def on_validation_epoch_end(self) -> None:
        loss = self._total(self.validated) / self.subject.examples.validation_size
        self.progress.validations.append([self.progress.step, loss])
        if self.trainer.sanity_checking:  # before the first step, so that training must beat it
            self._record({})

    def on_train_epoch_end(self) -> None:
        steps, size = len(self.losses), self.trainer.world_size
        if self.skipped == steps:
            raise KamtorchError(
                f"the gradient was NaN or infinite in each of the last {steps} steps; "
                "lower the rate, or check the data"
            )
        if self.skipped and self.trainer.is_global_zero:
            self.say(f"warning: {self.skipped} steps had no finite gradient, and were left out")
        self.skipped = 0
        self._record({"training": self._total(self.losses) / (steps * size)})
        # After the weights, since a run whose last checkpoint stands has nothing more to do.
        self.trainer.save_checkpoint(self.files.checkpoint.path)
        self.trainer.should_stop = self.progress.is_finished(self.config)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        del checkpoint["loops"]  # `progress` says where to go on, also in the middle of an epoch
        checkpoint["average"], checkpoint["progress"] = self.average, asdict(self.progress)
        checkpoint["made_by"], checkpoint["steps"] = self.files.made_by, self.config["steps"]

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for name, values in self.average.items():
            values.copy_(checkpoint["average"][name])

    def _loader(self, dataset: Dataset[Any], indices: range) -> DataLoader[Any]:
        options = {"num_workers": self.config["workers"], "pin_memory": self.device.type == "cuda"}
        return DataLoader(dataset, batch_size=None, sampler=indices, **options)

    def _total(self, losses: list[Tensor]) -> float:
        """The sum over all processes. The list is emptied."""
        own = sum(losses, torch.zeros((), device=self.device))
        losses.clear()
        return float(self.trainer.strategy.reduce(own, reduce_op="sum"))

    def _record(self, losses: dict[str, float]) -> None:
        step, is_kept = self.progress.step, True
        if self.progress.validations:
            losses["validation"] = self.progress.validations[-1][1]
            is_kept = self.config["keep"] == "last" or self.progress.best[0] == step
        if is_kept:
            self._save_weights()
        if self.trainer.is_global_zero:
            for logger in self.loggers:
                logger.log_metrics({f"{name}_loss": x for name, x in losses.items()}, step)
                logger.save()
            self.say(f"step {step}: " + ", ".join(f"{x} loss {losses[x]:.4f}" for x in losses))

    def _save_weights(self, snapshot: int | None = None) -> None:
        if self.trainer.is_global_zero:
            with self._averaged():
                self.files.save(self.subject.weights(), self.progress.step, snapshot)

    @contextmanager
    def _averaged(self) -> Iterator[None]:
        """Within this block the parameters are their moving average."""
        own = {name: x.data for name, x in self.trained.items()}
        try:
            for name, parameter in self.trained.items():
                parameter.data = self.average[name]
            yield
        finally:
            for name, parameter in self.trained.items():
                parameter.data = own[name]
