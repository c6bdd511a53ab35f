"""A job of a sweep: its resolved settings, and the folder that they decide."""

import platform
import sys
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path
from typing import Any

import torch
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import InterpolationKeyError

import kamtorch
from kamtorch.datasets.digests import digest, file_digests, named_files
from kamtorch.datasets.mixtures import MixtureSet
from kamtorch.errors import KamtorchError, require_count
from kamtorch.sweep.results import Results
from kamtorch.sweep.source_code import code_digest

# The settings that say where and how fast a job runs, and leave its figures alone.
EXECUTION = {
    "output",
    "export",
    "device",
    "batch_size",
    "workers",
    "shards",
    "shard",
    "objective",
    "wait",
}
FOLDERS = ("root", "music", "noises", "metadata")


@dataclass(frozen=True)
class Job:
    """One method under one set of settings. `overrides` holds those that the user named."""

    method: str
    config: dict[str, Any]
    overrides: dict[str, str]

    @staticmethod
    def of(composed: DictConfig, method: str, overrides: Sequence[str]) -> "Job":
        """The job that Hydra composed from `conf/sweep.yaml` and these overrides."""
        root = OmegaConf.create(OmegaConf.to_container(composed))
        assert isinstance(root, DictConfig)
        root.sample_rate = "${data.sample_rate}"
        config = _resolved(root, "")
        del config["sample_rate"]
        for key in config["data"].keys() & FOLDERS:
            config["data"][key] = _absolute(config["data"][key])
        pairs = (text.lstrip("+~").partition("=")[::2] for text in overrides)
        named = {
            key: value
            for key, value in pairs
            if key not in (*EXECUTION, "method") and not key.startswith(("hydra.", "hydra/"))
        }
        return Job(method, config, named)

    @property
    def output(self) -> Path:
        """The folder of the whole sweep."""
        return Path(str(self.config["output"])).expanduser()

    def shard(self, count: int) -> range:
        """This job's share of `count` mixtures."""
        shards = require_count("shards", self.config["shards"])
        if require_count("shard", self.config["shard"], 0) >= shards:
            raise KamtorchError(f"shard is {self.config['shard']}, but shards is only {shards}")
        return range(self.config["shard"], count, shards)

    def for_task(self, rank: int, count: int, local_rank: int) -> "Job":
        """The part of one of `count` processes, which take their node's GPUs in turn."""
        own = self.shard(0)
        changes: dict[str, Any] = {"shard": own.start + rank * own.step, "shards": own.step * count}
        if self.config["device"] in ("auto", "cuda") and (gpus := torch.cuda.device_count()) > 1:
            changes["device"] = f"cuda:{local_rank % gpus}"
        return replace(self, config=self.config | changes)

    def open(
        self, dataset: MixtureSet, audio: Mapping[str, str], weights: str, device: torch.device
    ) -> Results:
        """The job's folder. It is named for all that decides every figure, so rows never mix.

        The `audio` digests are checked row by row, so that one mended file costs only its mixtures.
        """
        deciding = {key: value for key, value in self.config.items() if key not in EXECUTION}
        made_of = {
            "clips": digest([[(x.name, x.label) for x in dataset.clips], dataset.entries]),
            "weights": digest([weights, *file_digests(named_files(deciding)).values()]),
            "code": code_digest(deciding),
        }
        name = f"{Path(self.method).name}-{digest([self.method, deciding, made_of])[:10]}"
        folder = whole = self.output / name
        if self.config["shards"] > 1:
            folder /= f"shard-{self.config['shard']}-of-{self.config['shards']}"
        description = {
            "id": name,
            "method": self.method,
            "overrides": self.overrides,
            "seed": self.config["seed"],
            "mixtures": len(dataset),
            "mixtures_by": {
                "label": Counter(entry.label for entry in dataset.entries),
                "recording": Counter(entry.recording for entry in dataset.entries),
            },
            "skipped": {str(path): cause for path, cause in sorted(dataset.skipped.items())},
            **made_of,
            "device": torch.cuda.get_device_name(device) if device.type == "cuda" else "cpu",
            "versions": _versions(self.config["backend"]),
        }
        # Shards of the same count share no mixture, and may be at work.
        others = (whole, *sorted(whole.glob("shard-*")))
        sibling = f"-of-{self.config['shards']}"
        return Results(
            folder,
            description,
            self.config,
            audio=audio,
            share=[dataset.entries[index].name for index in self.shard(len(dataset))],
            other_folders=[x for x in others if x != folder and not x.name.endswith(sibling)],
        )


def _resolved(node: DictConfig | ListConfig, path: str) -> Any:
    """Plain values, but for a method's references to what only `kamtorch.load` supplies."""
    written: Any = OmegaConf.to_container(node)
    for key in range(len(written)) if isinstance(written, list) else list(written):
        if OmegaConf.is_missing(node, key):
            raise KamtorchError(f"{path}{key} is not set; add {path}{key}=... to the command")
        try:
            value = node[key]
        except InterpolationKeyError:
            if not path.startswith("method."):
                raise
            continue
        written[key] = _resolved(value, f"{path}{key}.") if OmegaConf.is_config(value) else value
    return written


def _absolute(path: Any) -> Any:
    if isinstance(path, list):
        return list(map(_absolute, path))
    return path if path is None else str(Path(str(path)).expanduser().resolve())


def _versions(backend: str) -> Mapping[str, str]:
    libraries = dict.fromkeys(["torch", "numpy", "numba", "soundfile", "hydra-core", backend])
    if "zimtohrli" in sys.modules:
        libraries["zimtohrli"] = None
    own = {"kamtorch": kamtorch.__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in libraries}
