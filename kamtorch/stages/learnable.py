"""Turn what a paper sets by hand into parameters, and carry the learned values to another model."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from kamtorch.errors import KamtorchError, require_number

__all__ = ["choose_parameters", "learned_state", "load_learned", "setting"]

Setting = float | Tensor

_RANGES = "_learnable"  # the attribute in which a stage keeps the range of each of its settings
_SPEED = 30.0  # nepers for each unit, so that a rate that suits a network suits a setting too
_LEAST = 1e-12  # stands in for a zero in a template, which has no logarithm
_NAMED = 12  # choices that an error lists


def setting(stage: nn.Module, name: str, value: Any, low: float, high: float = math.inf) -> Any:
    """Check a continuous setting, and note that it can be learned.

    Args:
        stage: The module that will keep the result as its attribute `name`.
        name: The setting's name.
        value: A number, or a tensor. An `nn.Parameter` is returned as it is.
        low: The least that any value may be, also while it is learned.
        high: The most.
    """
    vars(stage).setdefault(_RANGES, {})[name] = low, high
    if not isinstance(value, Tensor):
        return value if value is None else require_number(name, value, low, high)
    if value.numel() and not value.is_meta:
        for extreme in value.detach().aminmax():
            require_number(name, float(extreme), low, high)
    return value


def choose_parameters(model: nn.Module, names: Sequence[str] | None = None) -> list[nn.Parameter]:
    """Make these parts of a `model` trainable, freeze the rest, and return the parameters.

    A setting or a dictionary is learned through its logarithm, so it stays in its range.

    Args:
        model: Any module. It is changed in place.
        names: Dotted paths of settings, parameters or whole stages. By default, the parameters that
            are trainable already, or if there are none, all settings outside the detector.

    >>> from kamtorch.stages import KNNKernel
    >>> len(choose_parameters(KNNKernel(k=7, smoothing=10), ["smoothing", "exponent"]))
    2
    """
    settings = {path: (stage, name) for path, stage, name in _settings(model)}
    usable = [path for path, place in settings.items() if _has_gradient(*place)]
    parameters = dict(model.named_parameters(remove_duplicate=False))
    if names is None:
        names = [path for path, x in parameters.items() if x.requires_grad]
        names = names or [path for path in usable if not path.startswith("detector.")]
    if not names:
        raise KamtorchError(f"{type(model).__name__} has no parameter or setting to learn")
    chosen: set[str] = set()
    for name in names:
        if name in settings and name not in usable:
            raise KamtorchError(
                f"{name} is {getattr(*settings[name])}, which has no gradient; start elsewhere"
            )
        inside = {x for x in (*usable, *parameters) if f"{x}.".startswith(f"{name}.")}
        if not inside:
            stages = dict.fromkeys(path.partition(".")[0] for path in parameters)
            known = ", ".join([*stages, *sorted(usable, key=len)][:_NAMED]) or "nothing"
            raise KamtorchError(f"{name!r} cannot be learned; this method offers {known}")
        chosen |= inside
    model.requires_grad_(False)
    for path in sorted(chosen):
        if path in settings:
            _as_parameter(model, *settings[path])
        else:
            parameters[path].requires_grad_(True)
    return [x for x in model.parameters() if x.requires_grad]


def learned_state(model: nn.Module) -> dict[str, Tensor]:
    """What a weights file holds of a `model`: its parameters, and each learned setting by name.

    The constants of our own stages are left out, so that the file suits any sample rate.
    """
    ours = {path for path, x in model.named_modules() if _is_ours(x)}
    parameters = dict(model.named_parameters(remove_duplicate=False))
    state = {
        path: x
        for path, x in model.state_dict().items()
        if isinstance(x, Tensor) and (path in parameters or path.rpartition(".")[0] not in ours)
    }
    for path, stage, name in _settings(model):
        prefix = path.removesuffix(name)
        if state.pop(f"{prefix}parametrizations.{name}.original", state.get(path)) is not None:
            state[path] = getattr(stage, name)
            if name == "templates":
                state[f"{prefix}frequencies"] = stage.get_buffer("frequencies")
    return {path: x.detach().clone() for path, x in state.items()}


def load_learned(model: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Give a `model` the `state` from `learned_state`, or from `state_dict`.

    A learned setting becomes a plain one again, so the model is as fast as before.
    """
    rest = dict(state)
    for path, stage, name in _settings(model):
        if path in rest and not isinstance(getattr(stage, name), nn.Parameter):
            value, is_tensor = rest.pop(path), name in stage._buffers
            if value.ndim != (2 if name == "templates" else int(is_tensor)):
                raise KamtorchError(f"{path} has the shape {tuple(value.shape)}")
            value = setting(stage, name, value, *vars(stage)[_RANGES][name])
            setattr(stage, name, value.float() if is_tensor else float(value))
            if name == "templates":  # whose size is that of the dictionary that was learned
                frequencies = rest.pop(path.removesuffix(name) + "frequencies", stage.frequencies)
                if frequencies.shape != value.shape[:1]:
                    raise KamtorchError(f"{path} does not fit its frequencies")
                stage.frequencies = frequencies
    try:
        unknown = model.load_state_dict(rest, strict=False).unexpected_keys
    except RuntimeError as error:
        raise KamtorchError(str(error).splitlines()[-1].strip()) from None
    if unknown:
        raise KamtorchError(f"{type(model).__name__} has no {unknown[0]}")


class _InRange(nn.Module):
    """Keeps a value positive and within its range, and makes each step a relative change."""

    def __init__(self, low: float, high: float) -> None:
        super().__init__()
        # A little inside the range, so that rounding to single precision cannot leave it.
        self.low, self.high = low * (1 + 1e-6), high * (1 - 1e-6)

    def forward(self, logarithm: Tensor) -> Tensor:
        return (_SPEED * logarithm).exp().clamp(self.low, self.high)

    def right_inverse(self, value: Tensor) -> Tensor:
        return value.clamp(_LEAST, self.high * (1 - 1e-5)).log() / _SPEED


def _settings(model: nn.Module) -> Iterator[tuple[str, nn.Module, str]]:
    """Each setting's path, its stage, and its name there."""
    for path, stage in list(model.named_modules()):
        for name in vars(stage).get(_RANGES, ()):
            yield f"{path}.{name}".lstrip("."), stage, name


def _has_gradient(stage: nn.Module, name: str) -> bool:
    value = getattr(stage, name)
    return value is None or isinstance(value, Tensor) or 0 < value < math.inf


def _as_parameter(model: nn.Module, stage: nn.Module, name: str) -> None:
    if not parametrize.is_parametrized(stage, name):
        value = getattr(stage, name)
        value = getattr(stage, f"neutral_{name}") if value is None else value
        like = next((x for x in model.buffers() if x.is_floating_point()), torch.empty(0))
        delattr(stage, name)
        stage.register_parameter(name, nn.Parameter(torch.as_tensor(value).to(like, copy=True)))
        parametrize.register_parametrization(stage, name, _InRange(*vars(stage)[_RANGES][name]))
    stage.get_submodule(f"parametrizations.{name}").requires_grad_(True)


def _is_ours(module: nn.Module) -> bool:
    return any(kind.__module__.startswith("kamtorch.") for kind in type(module).__mro__)
