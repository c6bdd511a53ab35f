"""The training loop. A mixture depends on the seed and its number alone, so a run can resume."""

import math
import time
from copy import deepcopy
from functools import partial
from pathlib import Path

import numpy as np
import torch
from hydra.utils import instantiate
from numpy.random import Generator
from omegaconf import DictConfig
from torch import Tensor, nn
from torch.utils.data import DataLoader, Dataset

from experiments.training import material
from experiments.training.checkpoints import Checkpoints
from experiments.training.mixtures import Mixture, MixtureSampler
from experiments.training.music import Music
from experiments.training.optimiser import Optimiser, rate_share
from experiments.training.parallel import MeanGradient, ProcessGroup, process_group
from experiments.training.tasks import Task
from kamtorch.building import choose_device
from kamtorch.stages.network import FrequencyUNet

_PIECE, _MIXTURE, _STEP, _EXAMPLES = range(4)  # what a generator is for


class Mixtures(Dataset[Mixture]):
    """The sampler's mixtures, by number."""

    def __init__(self, sampler: MixtureSampler, seed: int, reuse: int, stream: int = 0) -> None:
        self.sampler, self.reuse = sampler, reuse
        self.random = partial(_generator, seed, stream)
        self.pieces: dict[int, Music] = {}

    def __getitem__(self, number: int) -> Mixture:
        # Eight pieces take turns, so that consecutive mixtures never have the same one.
        piece = number // (8 * self.reuse) * 8 + number % 8
        if piece not in self.pieces:
            self.pieces = {key: music for key, music in self.pieces.items() if key > piece - 8}
            self.pieces[piece] = self.sampler.music(self.random(_PIECE, piece))
        return self.sampler.mix(self.random(_MIXTURE, number), self.pieces[piece])


class Stream:
    """A task with its own mixtures and replay buffer. A step takes the mean loss of all streams.

    A stream does not know which process works on it, so the weights do not depend on their number.
    """

    def __init__(self, task: Task, data: Mixtures, config: DictConfig, done: int) -> None:
        networks = {id(x): x for x in vars(task).values() if isinstance(x, nn.Module)}
        self.task = deepcopy(task, networks)  # the copies share the networks
        self.random, self.fresh, self.ahead = data.random, config.fresh, config.ahead
        # A replay buffer starts with `ahead` mixtures. A resumed run fills it again.
        self.added = int(done * self.fresh)
        loader = DataLoader(
            data,
            batch_size=None,
            sampler=range(self.added, math.ceil(config.steps * self.fresh) + self.ahead),
            num_workers=config.workers,
            pin_memory=choose_device(config.device).type == "cuda",
        )
        self.mixtures = iter(loader)

    def add_mixtures_up_to(self, step: int) -> None:
        while self.added < (step + 1) * self.fresh + self.ahead:
            self.task.add_mixture(next(self.mixtures), self.random(_EXAMPLES, self.added))
            self.added += 1

    def loss(self, step: int) -> Tensor:
        return self.task.loss(self.random(_STEP, step))


def train(config: DictConfig) -> Path:
    """Train, or go on from the checkpoint; returns the weights' file."""
    with process_group(config.device) as group:
        return _train(config, group)


def _train(config: DictConfig, group: ProcessGroup) -> Path:
    count = group.size if config.get("streams") is None else config.streams
    numbers = group.share(count)
    task = _new_task(config, group.device)
    optimiser = Optimiser(task.network, config.weight_decay, config.averaging)
    files = Checkpoints(config, task, count)
    done = files.resume(optimiser)
    with group.rank_zero_first():  # which fills the cache
        sampler = _sampler(config)
    data = [Mixtures(sampler, config.seed, config.reuse, number) for number in numbers]
    streams = [Stream(task, each, config, done) for each in data]
    mean_gradient = MeanGradient(task.network, group)

    history, started = [], time.process_time()
    for step in range(done, config.steps):
        for stream in streams:
            stream.add_mixtures_up_to(step)
        loss = mean_gradient([partial(stream.loss, step) for stream in streams])
        share = rate_share(step, config.steps, config.warm_up, config.cool_down)
        history.append((loss, optimiser.step(config.rate * share, config.clip)))
        if (step + 1) % config.save_every == 0 or step + 1 == config.steps:
            mean_loss, mean_norm = map(group.mean, np.mean(history, 0).tolist())
            history.clear()
            if group.rank == 0:
                files.save(optimiser, step + 1)
                minutes = (time.process_time() - started) / 60
                print(
                    f"step {step + 1}: loss {mean_loss:.3f}, gradient {mean_norm:.2f}, "
                    f"{minutes:.1f} CPU minutes",
                    flush=True,
                )
    return files.weights


def _new_task(config: DictConfig, device: torch.device) -> Task:
    torch.manual_seed(config.seed)
    task: Task = instantiate(config.task, device=device)
    for network in task.network.modules():
        if isinstance(network, FrequencyUNet):
            _shrink_head(network)
            if _has_bfloat16(device) if config.bfloat16 == "auto" else config.bfloat16:
                network.forward = torch.autocast(device.type, torch.bfloat16)(network.forward)  # type: ignore[method-assign]
    return task


def _sampler(config: DictConfig) -> MixtureSampler:
    roots = [Path(root) for root in config.corpora]
    clips = material.load(roots, Path(config.cache), config.classes, config.rendered, config.sung)
    return instantiate(config.sampler, _partial_=True, _convert_="all")(clips)


def _generator(seed: int, stream: int, purpose: int, number: int) -> Generator:
    """Stream 0 draws the same numbers whatever the number of streams."""
    return np.random.default_rng([seed, purpose, number, *([stream] if stream else [])])


def _shrink_head(network: FrequencyUNet) -> None:
    """The networks correct a hand-made estimate, so they start with an output near zero."""
    network.head.weight.data *= 0.1
    nn.init.zeros_(network.head.bias)


def _has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return bool(torch.cpu._is_avx512_bf16_supported())
