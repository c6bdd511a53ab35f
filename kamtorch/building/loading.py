"""Build a method from its config."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from inspect import signature
from os import PathLike
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal, cast, overload

import torch
from torch import nn

from kamtorch.building.configs import build, config_names, read_config
from kamtorch.building.context import checked_rate, device_of
from kamtorch.building.trained import (
    WEIGHTS_KEY,
    WeightsLike,
    all_files,
    has_learned_dictionary,
    learned_interference,
    load_into,
    network_overrides,
    plain_config,
    pop_weights,
)
from kamtorch.errors import KamtorchError, require_number
from kamtorch.io.stores.dictionaries import (
    DictionaryLike,
    find_dictionary,
    load_dictionary,
    shipped_keywords,
)
from kamtorch.methods import (
    DictionaryLearner,
    ExternalModel,
    ExternalRestorer,
    ExternalSeparator,
    KAMRestorer,
    Oracle,
    Restorer,
    Separator,
    checked_source_name,
)
from kamtorch.stages import Dictionary, FloorDetector, LearnedDetector

MethodLike = str | Path | Mapping[str, Any] | Callable[..., Any]
RestorerName = Literal["default", "concert", "evidence", "nothing"] | Literal[
    "nmf", "nmf-textbook", "v1", "v2", "v3", "v3-fast", "v3-ratio"
] | Literal["kam", "prop01", "prop02", "prop03"]  # fmt: skip
SeparatorName = Literal["hpss", "imm", "repet", "repet-sim", "rpca", "supervised"] | Literal[
    "vocals", "vocals-authors", "vocals-paper", "vocals-paper-100"
]  # fmt: skip


@overload
def load(method: RestorerName, *, sample_rate: int, **overrides: Any) -> Restorer: ...
@overload
def load(method: SeparatorName, *, sample_rate: int, **overrides: Any) -> Separator: ...
@overload
def load(
    method: str | Path | Mapping[str, Any], *, sample_rate: int, **overrides: Any
) -> nn.Module: ...
def load(
    method: str | Path | Mapping[str, Any],
    *,
    sample_rate: int,
    interference: DictionaryLike | None = None,
    **overrides: Any,
) -> nn.Module:
    """Build a method as a module.

    Args:
        method: The name of a file in `conf/method/`, a YAML file of your own, or such a config.
        sample_rate: The rate, in hertz, of the audio that the module will be given.
        interference: A keyword, a dictionary or its file. A method that needs none ignores it.
        **overrides: Changes to the config: `kernel={"k": 10}` or `**{"kernel.k": 10}`.
            `weights=FILE`, or a list of files, loads what `kamtorch train` wrote.

    A detector's networks come frozen, since no gradient of `forward` reaches them.

    >>> load("v3", sample_rate=44100, interference="cough", kernel={"k": 10}).kernel.k
    10
    """
    files: list[str] = []
    # A callable, so that only the methods that use a dictionary look for it, and so that a file's
    # name never meets the config's `${...}` syntax.
    context = {
        "sample_rate": checked_rate(sample_rate),
        "find_interference": lambda: learned_interference(interference, files),
    }
    if method not in config_names("method") or "weights" in overrides:
        config = method if isinstance(method, Mapping) else read_config("method", method)
        weights = pop_weights(config, overrides)
        if interference is not None and has_learned_dictionary(config, weights):
            raise KamtorchError("the weights hold their own dictionary; leave interference out")
        files = all_files(config, weights)
        overrides = network_overrides(config, files) | overrides
        if WEIGHTS_KEY in config:
            method = plain_config(config)
        if _is_function_of_audio(config.get("_target_"), {*config, *overrides}):
            overrides["_partial_"] = True
    model = build("method", method, overrides, **context)
    if not callable(model):
        label = "the config" if isinstance(method, Mapping) else method
        raise KamtorchError(
            f"{label} describes no method; its `_target_` must name an nn.Module or a function"
        )
    module = model if isinstance(model, nn.Module) else ExternalModel(model)
    load_into(module, files)
    # The papers' methods only borrow a trained detector, and their output sends it no gradient.
    if isinstance(module, KAMRestorer) and isinstance(
        module.detector, FloorDetector | LearnedDetector
    ):
        module.detector.requires_grad_(False)
    # Stored weights and dictionaries are float32, whatever the default is.
    return (module.double() if torch.get_default_dtype() == torch.float64 else module).eval()


def prepare[Kind: nn.Module](
    method: MethodLike,
    kind: type[Kind],
    sample_rate: int,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    **settings: Any,
) -> Kind:
    """A method of this kind, ready to run. A module of the caller's stays where it is.

    Apple's GPUs have no float64, so there the work is done in float32.
    """
    # Tensors that are made on the way take torch's default dtype, so that is the least we can use.
    dtype = torch.promote_types(dtype, torch.get_default_dtype())
    dtype = torch.float32 if device.type == "mps" else dtype
    if callable(method):
        model, own = method, device_of(method) or device
        if own.type != device.type or device.index not in (None, own.index or 0):
            copy = cast(nn.Module, deepcopy(method))
            model = copy.to(device, torch.float32 if device.type == "mps" else None)
    else:
        model = load(method, sample_rate=sample_rate, **settings)
        model.requires_grad_(False).to(device, dtype)
    ready = adapted(model, kind, sample_rate, None if callable(method) else str(method))
    if isinstance(ready, ExternalRestorer | ExternalSeparator) and ready is not model:
        ready.transform.to(device, dtype)
    return ready


def restorer(
    method: MethodLike,
    sample_rate: int,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    interference: DictionaryLike | None = None,
    sensitivity: float | None = None,
    weights: WeightsLike | None = None,
) -> Restorer:
    """A restoring method, ready to run on a device."""
    settings = _with_weights(method, weights)
    if sensitivity is not None:
        settings["detector.hmm.sensitivity"] = require_number("sensitivity", sensitivity, 0, 1)
    if callable(method) and (settings or interference is not None):
        raise KamtorchError(
            "interference and sensitivity cannot change a ready module; set them in kamtorch.load"
        )
    if isinstance(interference, Dictionary):  # moving the method must not move the caller's
        interference = deepcopy(interference)
    return prepare(
        method, Restorer, sample_rate, device, dtype, interference=interference, **settings
    )


def separator(
    method: MethodLike,
    sample_rate: int,
    device: torch.device,
    dtype: torch.dtype = torch.float32,
    sources: Mapping[str, DictionaryLike] | None = None,
    weights: WeightsLike | None = None,
) -> Separator:
    """A separating method, ready to run on a device."""
    settings = _with_weights(method, weights)
    if sources is not None and not isinstance(sources, Mapping):
        raise KamtorchError(f"sources is {sources!r}; it must map names to dictionaries or files")
    if not sources:
        return prepare(method, Separator, sample_rate, device, dtype, **settings)
    if callable(method):
        raise KamtorchError("sources cannot change a ready module; set them in kamtorch.load")
    if "sources" not in (method if isinstance(method, Mapping) else read_config("method", method)):
        raise KamtorchError(f"the method {str(method)!r} takes no sources; use supervised")
    # Read here, so that a file's name never meets the config's `${...}` syntax.
    found = find_sources(**{checked_source_name(name): each for name, each in sources.items()})
    return prepare(method, Separator, sample_rate, device, dtype, sources=found, **settings)


def _with_weights(method: MethodLike, weights: WeightsLike | None) -> dict[str, Any]:
    if weights is not None and callable(method):
        raise KamtorchError("weights cannot change a ready module; give them to kamtorch.load")
    return {} if weights is None else {"weights": weights}


def find_sources(**sources: DictionaryLike) -> dict[str, Dictionary]:
    """The dictionary of each named source: given as such, in a file, or a shipped one's keyword."""
    found = {}
    for name, source in sources.items():
        if not isinstance(source, Dictionary | str | PathLike):
            raise KamtorchError(f"the source {name!r} must be a dictionary or its file")
        is_file = not isinstance(source, Dictionary) and source not in shipped_keywords()
        found[checked_source_name(name)] = (
            load_dictionary(Path(str(source))) if is_file else find_dictionary(source)
        )
    return deepcopy(found)  # moving a method to a device must not move the caller's dictionaries


def adapted[Kind: nn.Module](
    model: Callable[..., Any], kind: type[Kind], sample_rate: int, name: str | None = None
) -> Kind:
    """Any module or function as a `Restorer` or a `Separator`.

    Args:
        model: One that is of this kind already is returned as it is.
        kind: `Restorer` or `Separator`.
        sample_rate: The rate, in hertz, of the audio that it will be given.
        name: What errors call it; by default the name of its class.
    """
    title = name or type(model).__name__
    if isinstance(model, Restorer | Separator | Oracle | DictionaryLearner):
        if not isinstance(model, kind):
            raise KamtorchError(f"the method {title!r} is not a {kind.__name__.lower()}")
        if model.sample_rate != sample_rate:
            raise KamtorchError(
                f"the method was built for {model.sample_rate} Hz, "
                f"but the audio is at {sample_rate} Hz"
            )
        # A separator whose own `forward` takes no lengths is run like any other module.
        if not isinstance(model, Separator) or len(signature(model.forward).parameters) > 1:
            return model
    external = model if isinstance(model, ExternalModel) else ExternalModel(model)
    adapter = ExternalRestorer if issubclass(kind, Restorer) else ExternalSeparator
    method = adapter(external, checked_rate(sample_rate))
    method.transform.to(device_of(external) or "cpu")
    return cast(Kind, method)


def _is_function_of_audio(target: Any, given: set[str]) -> bool:
    """Whether the `_target_` is a function that waits for its first argument, not a factory."""
    try:
        function = resolve_name(target) if isinstance(target, str) else target
        first = next(iter(signature(function).parameters.values()))
    except Exception:  # building it gives the better message
        return False
    is_missing = first.default is first.empty and not {first.name, "_args_"} & given
    is_named = first.kind not in (first.VAR_POSITIONAL, first.VAR_KEYWORD, first.KEYWORD_ONLY)
    return not isinstance(function, type) and is_missing and is_named
