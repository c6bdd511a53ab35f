"""Train one network of `default` or `evidence`, on mixtures that are drawn as the run goes."""

import math
from copy import deepcopy
from functools import cached_property, partial

import torch
from torch import Tensor, nn

from kamtorch.building import build, weights_files
from kamtorch.errors import KamtorchError, require_choice, require_count, require_number
from kamtorch.io.stores.weights import NETWORKS, load_weights
from kamtorch.stages.network import FrequencyUNet, load_state
from kamtorch.training.material import recordings
from kamtorch.training.material.mixtures import Mixture, MixtureSampler
from kamtorch.training.material.music import Music
from kamtorch.training.subject import Config, Subject, generator
from kamtorch.training.tasks import Task

_PIECE, _MIXTURE, _STEP, _EXAMPLES, _VALIDATION = range(5)  # what a generator is for
_TURNS = 8  # pieces that take turns, so that consecutive mixtures never have the same one
_HEAD = 0.1  # of its usual size; the networks correct a hand-made estimate, so they start near zero


class DrawnMixtures:
    """The `Examples` of a network. A step takes in `fresh` mixtures, each with its number."""

    def __init__(self, config: Config) -> None:
        self.config, self.random = config, partial(generator, config["seed"])
        self.fresh = require_number("fresh", config["fresh"], 0.001)
        self.ahead = require_count("ahead", config["ahead"], 0)
        self.reuse = require_count("reuse", config["reuse"])
        self.entries, self.held_back = recordings.listed(
            config["corpora"], config["music"], config["noises"], config["rooms"], config["classes"]
        )
        count = require_count("validation.mixtures", config["validation"]["mixtures"], 0)
        self.validation_size = count if self.held_back else 0
        self.pieces: dict[int, dict[int, Music]] = {}  # by stream, then by number

    def prepare(self) -> None:
        _ = self._sampler, self.validation_size and self._held_back_sampler

    def training(self, step: int, stream: int, is_first: bool) -> list[tuple[int, Mixture]]:
        # A replay buffer starts with `ahead` mixtures. A resumed run fills it again.
        start = int(step * self.fresh) if is_first else math.ceil(step * self.fresh + self.ahead)
        numbers = range(start, math.ceil((step + 1) * self.fresh + self.ahead))
        return [(number, self._mixture(number, stream)) for number in numbers]

    def validation(self, index: int) -> Mixture:
        sampler, rng = self._held_back_sampler, self.random(_VALIDATION, index)
        return sampler.mix(rng, sampler.music(rng))

    def digest(self) -> str:
        return recordings.digest_of([*self.entries, *self.held_back])

    def _mixture(self, number: int, stream: int) -> Mixture:
        piece = number // (_TURNS * self.reuse) * _TURNS + number % _TURNS
        known = self.pieces.get(stream, {})
        if piece not in known:
            known = self.pieces[stream] = {x: known[x] for x in known if x > piece - _TURNS}
            known[piece] = self._sampler.music(self.random(_PIECE, piece, stream))
        return self._sampler.mix(self.random(_MIXTURE, number, stream), known[piece])

    @cached_property
    def _sampler(self) -> MixtureSampler:
        counts = (require_count(name, self.config[name], 0) for name in ("rendered", "sung"))
        return self._sampler_of(recordings.load(self.entries, self.config["cache"], *counts))

    @cached_property
    def _held_back_sampler(self) -> MixtureSampler:
        material = recordings.load(self.held_back, self.config["cache"], 0, 0)
        material.noises = material.noises or self._sampler.material.noises
        return self._sampler_of(material)

    def _sampler_of(self, material: recordings.Material) -> MixtureSampler:
        return build("sampler", self.config["sampler"], {"_partial_": True})(material)


class NetworkSubject(Subject):
    """The network of the config's `task`."""

    def __init__(self, config: Config, device: torch.device) -> None:
        super().__init__()
        require_choice("replaces", config["replaces"], *NETWORKS)
        self.examples = DrawnMixtures(config)
        self.random = partial(generator, config["seed"])
        self.task: Task = build("task", config["task"], {"_partial_": True})(device=device)
        self.streams: dict[int, Task] = {}
        self.network = self.task.network
        self.fixed = nn.ModuleList(x for x in self._modules_of_task() if x is not self.network)
        trained = [x for x in self.network.parameters() if x.requires_grad]
        self.fixed.requires_grad_(False)
        for parameter in trained:
            parameter.requires_grad_(True)
        if len(starts := weights_files(config["weights"])) > 1:
            raise KamtorchError("a network starts from one file of weights, but several are given")
        for network in self._networks():
            network.head.weight.data *= _HEAD
            nn.init.zeros_(network.head.bias)
        for start in map(load_weights, starts):
            self._start_from(start)
        if _has_bfloat16(device) if config["bfloat16"] == "auto" else config["bfloat16"]:
            for network in self._networks():
                network.forward = torch.autocast(device.type, torch.bfloat16)(network.forward)  # type: ignore[method-assign]

    def loss(self, example: list[tuple[int, Mixture]], step: int, stream: int) -> Tensor:
        if stream not in self.streams:
            self.streams[stream] = self._new_stream()
        task = self.streams[stream]
        for number, mixture in example:
            task.add_mixture(mixture, self.random(_EXAMPLES, number, stream))
        return task.loss(self.random(_STEP, step, stream))

    def validation_loss(self, example: Mixture, index: int) -> Tensor:
        task, rng = self._new_stream(), self.random(_VALIDATION, index, 1)
        task.add_mixture(example, rng)
        return task.loss(rng)

    def weights(self) -> dict[str, Tensor]:
        state = self.network.state_dict()
        return {name: x.half() if x.is_floating_point() else x for name, x in state.items()}

    def _start_from(self, weights: dict[str, Tensor]) -> None:
        if hasattr(self.task, "start_from"):
            self.task.start_from(weights)
        else:  # of an ensemble, the first member
            own = self.network.state_dict()
            load_state(self.network, {name: x for name, x in weights.items() if name in own})

    def _networks(self) -> list[FrequencyUNet]:
        return [x for x in self.network.modules() if isinstance(x, FrequencyUNet)]

    def _modules_of_task(self) -> list[nn.Module]:
        return [value for value in vars(self.task).values() if isinstance(value, nn.Module)]

    def _new_stream(self) -> Task:
        return deepcopy(self.task, {id(module): module for module in self._modules_of_task()})


def _has_bfloat16(device: torch.device) -> bool:
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return bool(torch.cpu._is_avx512_bf16_supported())
