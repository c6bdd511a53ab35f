"""A run's two files. It goes on from a checkpoint only if all that made it is unchanged."""

import sys
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, OmegaConf
from torch import nn

from experiments.training import material
from experiments.training.optimiser import Optimiser, rate_share
from experiments.training.tasks import Task
from kamtorch.datasets.digests import digest, file_digests, tensors_digest
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.io.stores import weights
from kamtorch.io.stores.archive import read_archive, write_archive
from kamtorch.sweep.source_code import code_digest

_VERSION = 1
_PATHS = ("corpus", "corpora", "output", "cache")  # not stored with the weights
# These leave the steps that are done as they were; `steps` and `streams` are checked on their own.
_FREE = (*_PATHS, "device", "workers", "save_every", "keep", "resume", "steps", "streams")
_KINDS = (*material.MUSIC, *material.NOISES, "speech", "room")


class Checkpoints:
    """`NAME.npz` holds the weights that ship, and `NAME.checkpoint.npz` what a run resumes from."""

    def __init__(self, config: DictConfig, task: Task, streams: int) -> None:
        self.config = config
        self.weights = Path(config.output, f"{config.name}.npz")
        self.checkpoint = self.weights.with_suffix(".checkpoint.npz")
        self.settings = {x: value for x, value in _plain(config).items() if x not in _PATHS}
        resolved = _plain(config, resolve=True)
        self.made_by = {
            **_deciding(resolved),
            "streams": streams,
            "the recordings": _recordings([Path(root) for root in config.corpora]),
            "the fixed networks": _fixed_weights(task),
            "the code": code_digest([resolved, {"_target_": "experiments.training.loop.train"}]),
        }

    def resume(self, optimiser: Optimiser) -> int:
        """Load the checkpoint, if there is one; returns the number of steps that are done."""
        choice = require_choice("resume", self.config.get("resume", "checked"), "checked", "anyway")
        if not self.checkpoint.exists():
            return 0
        header, arrays = read_archive(self.checkpoint, "checkpoint", _VERSION)
        try:
            if choice == "checked" and (changes := self._changes(header)):
                raise KamtorchError(
                    f"{self.checkpoint}: {', '.join(changes)} changed since it was made; give "
                    "another output, or go on from it with ++resume=anyway"
                )
            optimiser.restore({name: torch.from_numpy(values) for name, values in arrays.items()})
            return int(header["step"])
        except (IndexError, KeyError, RuntimeError):
            raise KamtorchError(
                f"{self.checkpoint}: damaged, or of another network; give another output"
            ) from None

    def save(self, optimiser: Optimiser, step: int) -> None:
        # The weights come first, since a run whose last checkpoint stands has nothing more to do.
        halved = {name: values.half() for name, values in optimiser.average.items()}
        notes = {"step": step, "settings": self.settings}
        weights.save_weights(halved, self.weights, notes)
        if step in self.config.get("keep", ()):
            weights.save_weights(halved, self.weights.with_suffix(f".{step}.npz"), notes)
        header = {"step": step, "steps": self.config.steps, "made_by": self.made_by}
        arrays = {name: values.cpu().numpy() for name, values in optimiser.state().items()}
        write_archive(self.checkpoint, "checkpoint", _VERSION, header, arrays)

    def _changes(self, header: dict[str, Any]) -> list[str]:
        if "made_by" not in header:
            header = header | self._from_notes()
        then, now = header["made_by"], self.made_by
        changes = [key for key in now | then if then.get(key) != now.get(key)]
        # A run may be made longer or shorter, as long as its rate would have fallen no differently.
        last, ramps = header["step"] - 1, (self.config.warm_up, self.config.cool_down)
        shares = {rate_share(last, steps, *ramps) for steps in (header["steps"], self.config.steps)}
        if last >= self.config.steps or len(shares) > 1:
            changes.append("steps")
        return changes

    def _from_notes(self) -> dict[str, Any]:
        """An older checkpoint tells nothing, but the weights beside it hold its settings."""
        settings = read_archive(self.weights, "weights", weights.VERSION)[0]["notes"]["settings"]
        print(f"{self.checkpoint}: only its settings can be checked", file=sys.stderr)
        unknown = {key: value for key, value in self.made_by.items() if key not in self.settings}
        made_by = unknown | _deciding(settings) | {"streams": 1}
        return {"steps": settings["steps"], "made_by": made_by}


def _plain(config: DictConfig, resolve: bool = False) -> dict[str, Any]:
    return OmegaConf.to_container(config, resolve=resolve)  # type: ignore[return-value]


def _deciding(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in settings.items() if key not in _FREE}


def _recordings(roots: list[Path]) -> str:
    """By content, so that a corpus may move."""
    entries = material.entries(roots, *_KINDS)
    files = file_digests(root / row["file"] for root, row in entries)
    listed = ("kind", "label", "recording")
    return digest([[files[root / row["file"]], *map(row.get, listed)] for root, row in entries])


def _fixed_weights(task: Task) -> str:
    """Of what a task runs but does not train, such as the repair before the levelling."""
    trained = set(task.network.parameters())
    modules = [value for value in vars(task).values() if isinstance(value, nn.Module)]
    return tensors_digest(x for module in modules for x in module.parameters() if x not in trained)
