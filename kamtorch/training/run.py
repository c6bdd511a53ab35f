"""Check a run's settings, and hand it to Lightning."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import torch
from lightning.pytorch import Trainer
from lightning.pytorch.strategies import DDPStrategy

from kamtorch.building import build, choose_device
from kamtorch.errors import KamtorchError, require_choice, require_count, require_number
from kamtorch.training.files import RunFiles
from kamtorch.training.methods import MethodSubject
from kamtorch.training.module import Progress, Run
from kamtorch.training.processes import Place, in_processes, own_place
from kamtorch.training.subject import Config, Subject

_TIMEOUT = timedelta(hours=3)  # the others wait while the first process renders the music
_LEAST_COUNTS = {"steps": 1, "warm_up": 1, "workers": 0, "seed": 0, "processes": 1}
_MOST_NUMBERS = {"rate": 10, "weight_decay": 10, "clip": math.inf, "cool_down": 1, "averaging": 1}


class Trained(NamedTuple):
    """A finished run. `loss` is that of the kept weights in validation, and NaN without any."""

    weights: Path
    method: Path
    step: int
    loss: float


def train(config: Config, say: Callable[[str], None]) -> Trained:
    """Train, or go on from the checkpoint.

    Args:
        config: `conf/train.yaml` as plain values, with the method's `${...}` left as they are.
        say: Takes each line of progress.
    """
    check_settings(config)
    count, started = config["processes"], own_place().size
    if count > 1 and started not in (1, count):
        raise KamtorchError(f"processes is {count}, but {started} were started; leave it out")
    size = max(count, started)
    streams = size if config["streams"] is None else require_count("streams", config["streams"])
    if streams % size:
        raise KamtorchError(f"streams is {streams}; {size} processes need a multiple")
    config = {**config, "streams": streams}
    return in_processes(count, _train, config, say) if count > started else _train(config, say)


def check_settings(config: Config) -> None:
    """Refuse a number that is out of its range, before any audio is read."""
    for name, least in _LEAST_COUNTS.items():
        require_count(name, config[name], least)
    for name, most in _MOST_NUMBERS.items():
        require_number(name, config[name], 0, most)
    require_count("validation.every", config["validation"]["every"])
    if config["patience"] is not None:
        require_count("patience", config["patience"])
    if not isinstance(config["snapshots"], list):
        raise KamtorchError(f"snapshots is {config['snapshots']!r}; it must be a list of steps")
    require_choice("keep", config["keep"], "best", "last")
    require_choice("resume", config["resume"], "checked", "anyway")
    require_choice("optimiser", config["optimiser"], "adamw", "muon")


def _train(config: Config, say: Callable[[str], None]) -> Trained:
    place, device = own_place(), choose_device(config["device"])
    if device.type == "cuda":
        device = choose_device(f"cuda:{place.local_rank if place.size > 1 else device.index or 0}")
    with torch.random.fork_rng(devices=[]), _quietly(), _without_denormals():
        torch.manual_seed(config["seed"])
        subject = _subject(config, device)
        files = RunFiles(config, subject)
        progress = Progress(**files.saved_progress())
        if not progress.is_finished(config):
            _fit(Run(subject, config, files, progress, say), place, device)
    if not progress.validations:
        return Trained(files.weights, files.method, progress.step, math.nan)
    step, loss = progress.best if config["keep"] == "best" else progress.validations[-1]
    return Trained(files.weights, files.method, step, loss)


def _subject(config: Config, device: torch.device) -> Subject:
    if "task" not in config:
        return MethodSubject(config, device)
    from kamtorch.training.networks import NetworkSubject

    return NetworkSubject(config, device)


def _fit(run: Run, place: Place, device: torch.device) -> None:
    config, checkpoint = run.config, run.files.checkpoint
    is_resumed, validates = checkpoint.path.exists(), run.subject.examples.validation_size > 0
    if place.environment.global_rank() == place.local_rank == 0:
        if is_resumed:
            run.say(f"going on from step {run.progress.step}")
        if not validates:
            run.say("note: no recording is held back, so there is no validation")
    # A step that leaves a kind of evidence out need not reach every weight.
    shared = DDPStrategy(find_unused_parameters=True, timeout=_TIMEOUT)
    options: dict[str, Any] = {
        "accelerator": device.type,
        "devices": [device.index] if device.type == "cuda" and place.size == 1 else place.on_node,
        "num_nodes": place.nodes,
        "strategy": shared if place.size > 1 else "auto",
        "plugins": [checkpoint, place.environment],
        "logger": config.get("logger") is not None and build("logger", config["logger"], {}),
        "default_root_dir": config["output"],
        "max_epochs": -1,
        "reload_dataloaders_every_n_epochs": 1,
        "use_distributed_sampler": False,
        "num_sanity_val_steps": -1 if validates and not is_resumed else 0,
        "limit_val_batches": 1.0 if validates else 0,
        "inference_mode": False,  # a stage may keep a tensor, and use it in training
        "enable_checkpointing": False,
        "enable_model_summary": False,
        "enable_progress_bar": False,
    }
    trainer = build("trainer", {"_target_": Trainer, **config["trainer"]}, {"_partial_": True})
    try:
        trainer = trainer(**options)
    except (TypeError, ValueError) as error:
        raise KamtorchError(f"the settings of trainer are not valid: {error}") from None
    try:
        trainer.fit(run, ckpt_path=checkpoint.path if is_resumed else None)
    except SystemExit:  # Lightning's answer to a signal, whose status may be that of success
        raise KeyboardInterrupt from None


@contextmanager
def _without_denormals() -> Iterator[None]:
    """Decaying noises and an NMF's gradients reach them, and they are slow on a CPU."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@contextmanager
def _quietly() -> Iterator[None]:
    """Without Lightning's advice, which is about arguments that a user of ours does not set."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
