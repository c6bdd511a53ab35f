"""A run's folder. It goes on from a checkpoint only if all that made it is unchanged."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml
from torch import Tensor

from kamtorch.building import WEIGHTS_KEY, weights_files
from kamtorch.datasets.digests import digest, file_digests, named_files, tensors_digest
from kamtorch.errors import KamtorchError
from kamtorch.io.atomic import atomic_path
from kamtorch.io.stores.weights import replaced_network, save_weights
from kamtorch.sweep.jobs import FOLDERS
from kamtorch.sweep.source_code import code_digest
from kamtorch.training.checkpoint_format import CheckpointFile
from kamtorch.training.optimiser import rate_share
from kamtorch.training.subject import Config, Subject

#: These say where and how fast a run goes, and leave its weights alone.
EXECUTION = ("output", "cache", "device", "processes", "workers", "logger", "trainer", "resume")
# The audio is known by its content, so it may move. `steps` is checked on its own.
_FREE = (*EXECUTION, "corpora", "music", "noises", "rooms", "steps", "patience", "snapshots")


class RunFiles:
    """`weights.npz`, `method.yaml`, which is the method with those weights, and the checkpoint."""

    def __init__(self, config: Config, subject: Subject) -> None:
        self.config, folder = config, Path(config["output"])
        self.weights, self.method = folder / "weights.npz", folder / "method.yaml"
        self.checkpoint = CheckpointFile(folder / "checkpoint.npz")
        self.settings = {key: x for key, x in config.items() if key not in _FREE}
        if "data" in config:
            self.settings["data"] = {k: x for k, x in config["data"].items() if k not in FOLDERS}
        inputs = named_files(self.settings)
        for path in (self.weights, self.method):
            if path.exists() and any(map(path.samefile, inputs)):
                raise KamtorchError(f"{path}: is an input of this run; give another output")
        fixed = (x for x in subject.parameters() if not x.requires_grad)
        self.made_by = {key: digest(value) for key, value in self.settings.items()} | {
            "the recordings": subject.examples.digest(),
            "the fixed weights": digest([tensors_digest(fixed), *file_digests(inputs).values()]),
            "the code": code_digest(self.settings),
        }

    def saved_progress(self) -> dict[str, Any]:
        """How far the checkpoint is; nothing if there is none."""
        path, config = self.checkpoint.path, self.config
        if not path.exists():
            return {}
        saved = self.checkpoint.read()
        then, now, last = saved["made_by"], self.made_by, saved["progress"]["step"] - 1
        changes = [key for key in now | then if then.get(key) != now.get(key)]
        # A run may be made longer or shorter, as long as its rate would have fallen no differently.
        ramps = config["warm_up"], config["cool_down"]
        shares = {rate_share(last, steps, *ramps) for steps in (saved["steps"], config["steps"])}
        if last >= config["steps"] or len(shares) > 1:
            changes.append("steps")
        if changes and config["resume"] == "checked":
            raise KamtorchError(
                f"{path}: {', '.join(changes)} changed since it was made; give another output, "
                "or go on from it with resume=anyway"
            )
        return saved["progress"]

    def save(self, state: Mapping[str, Tensor], step: int, snapshot: int | None = None) -> None:
        """Write the weights of a `step`; those of a `snapshot` get a file of their own."""
        notes = {"step": step, "settings": self.settings | {"steps": self.config["steps"]}}
        if "task" in self.config:
            notes["replaces"] = self.config["replaces"]
        if snapshot is not None:
            save_weights(state, self.weights.with_suffix(f".{snapshot}.npz"), notes)
            return
        save_weights(state, self.weights, notes)
        method = dict(self.config["method"])
        earlier = weights_files(method.get(WEIGHTS_KEY))
        if "task" not in self.config:  # the new file holds all of the earlier ones but these
            earlier = list(
                filter(replaced_network, earlier + weights_files(self.config["weights"]))
            )
        method[WEIGHTS_KEY] = [
            *map(os.path.abspath, filter(os.path.isfile, earlier)),
            self.weights.name,
        ]
        with atomic_path(self.method) as scratch:
            scratch.write_text(yaml.safe_dump(method, sort_keys=False), encoding="utf-8")
