"""Take anybody's data set, and check what it gives.

A data set has a length and a `sample_rate`, and its items map the names of sources to their audio.
docs/your-own-model.md has the whole protocol.
"""

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pkgutil import resolve_name
from typing import Any

import torch
from torch import Tensor

from kamtorch.building import build, checked_rate
from kamtorch.datasets.mixtures import DisturbedMusic, Entry, Mixture, MixtureSet
from kamtorch.errors import KamtorchError
from kamtorch.ops.resample import resample

_SHARED = ("sample_rate", "mono", "limit")  # settings that a sweep gives to every data set
_SHORTEST_PAUSE = 1024  # samples; a noise may be exactly zero for less, and still be one noise


def load_data(config: Mapping[str, Any]) -> MixtureSet:
    """Build a data set.

    Args:
        config: Like a file of `conf/data/`. Of `sample_rate`, `mono` and `limit`, the `_target_`
            is given those that it has parameters for. The others are applied to its items.
    """
    applied = [key for key in _SHARED if key in config and not _takes(config.get("_target_"), key)]
    dataset = build("data", {key: config[key] for key in config if key not in applied}, {})
    given_rate = None if "sample_rate" in applied else config.get("sample_rate")
    settings = {key: config[key] for key in {*applied, "sample_rate"} & config.keys()}
    return as_mixture_set(dataset, own_rate=given_rate, **settings)


def as_mixture_set(
    dataset: Any,
    *,
    own_rate: int | None = None,
    sample_rate: int | None = None,
    mono: bool = False,
    limit: int | None = None,
) -> MixtureSet:
    """Any data set as a `MixtureSet`.

    Args:
        dataset: A `MixtureSet`, or a sequence of mappings from the sources' names to their audio.
        own_rate: The rate of its audio in hertz, if it has no attribute `sample_rate`.
        sample_rate: The rate to resample it to; by default its own.
        mono: Whether to average the channels.
        limit: Keep only so many items.
    """
    title = f"the data set {type(dataset).__name__}"
    if not hasattr(dataset, "__len__") or not hasattr(dataset, "__getitem__"):
        raise KamtorchError(f"{title} needs the methods __len__ and __getitem__")
    if not len(dataset):
        raise KamtorchError(f"{title} is empty")
    if (own_rate := getattr(dataset, "sample_rate", own_rate)) is None:
        raise KamtorchError(f"{title} must state its sample_rate, or take it as a parameter")
    rates = checked_rate(own_rate), own_rate if sample_rate is None else sample_rate
    if not isinstance(dataset, MixtureSet) or rates[0] != rates[1] or mono or limit is not None:
        dataset = _Adapted(dataset, rates[0], sample_rate=rates[1], mono=mono, limit=limit)
    if len(getattr(dataset, "names", ())) < 2:
        raise KamtorchError(f"{title} must name two or more sources, such as music, interference")
    name, count = Counter(entry.name for entry in dataset.entries).most_common(1)[0]
    if count > 1:
        raise KamtorchError(f"{title} has {count} mixtures named {name!r}; names must differ")
    return dataset


def audio_digests(dataset: MixtureSet, indices: Iterable[int]) -> dict[str, str]:
    """By name, a digest of at least the mixtures at `indices`; the `dataset`'s own, if any."""
    own = dataset.dataset if isinstance(dataset, _Adapted) else dataset
    if getattr(type(own), "digests", MixtureSet.digests) is MixtureSet.digests:
        return dataset.digests(indices)
    digests = {str(name): str(text) for name, text in own.digests().items()}
    if missing := [entry.name for entry in dataset.entries if entry.name not in digests]:
        raise KamtorchError(f"{type(own).__name__}.digests() lacks the mixture {missing[0]!r}")
    return digests


def checked_item(dataset: MixtureSet, index: int) -> Mixture:
    """The item of a `dataset` at `index`, or an error that says what is wrong with it."""
    return mixture_of(dataset[index], dataset.entries[index], dataset.names, is_listed=True)


def mixture_of(
    item: Any, entry: Entry, names: Iterable[str] | None, is_listed: bool = False
) -> Mixture:
    """An `item` as a valid `Mixture` of the sources in `names`.

    Errors name the `entry`. If it `is_listed` by the data set, a `Mixture` must be that very one.
    """
    names = None if names is None else _source_names(names)
    if isinstance(item, Mapping):
        item = _stacked(item, entry, names or ())
    if not isinstance(item, Mixture):
        raise KamtorchError(
            f"{entry.name}: the data set gave a {type(item).__name__}; it must give a Mixture, "
            "or a dict from the sources' names to their audio"
        )
    if is_listed and item.entry != entry:
        raise KamtorchError(f"{entry.name}: the data set gave {item.entry!r} in its place")
    sources, spans = _tensor(item.sources, entry), _tensor(item.spans, entry)
    count = len(names) if names else len(sources)
    if sources.ndim != 3 or len(sources) != count or not 0 < sources.shape[1] <= sources.shape[2]:
        raise KamtorchError(
            f"{entry.name}: the sources have the shape {tuple(sources.shape)}; "
            f"it must be ({count} sources, channels, samples)"
        )
    if not sources.is_floating_point() or not sources.sum().isfinite():
        raise KamtorchError(f"{entry.name}: the samples must be finite floating-point numbers")
    if not spans.numel():
        spans = torch.zeros(0, 2, dtype=torch.long)
    if spans.is_floating_point() or spans.shape[1:] != (2,) or (spans.diff() < 0).any():
        raise KamtorchError(
            f"{entry.name}: spans must be pairs of whole numbers: a first sample, and the one "
            f"after the last; they are {spans.dtype} of the shape {tuple(spans.shape)}"
        )
    if (spans[:, 0] > sources.shape[-1]).any():
        raise KamtorchError(f"{entry.name}: a span starts after the {sources.shape[-1]} samples")
    return Mixture(item.entry, sources.float(), spans.long().clamp(0, sources.shape[-1]))


class _Adapted(MixtureSet):
    """Another data set's items, resampled. A sweep knows them by their samples."""

    def __init__(self, dataset: Any, own_rate: int, **settings: Any) -> None:
        listed = getattr(dataset, "entries", range(len(dataset)))
        if len(listed) != len(dataset):
            raise KamtorchError(f"the data set has {len(dataset)} items but {len(listed)} entries")
        entries = [x if isinstance(x, Entry) else Entry(str(x), str(x)) for x in listed]
        super().__init__(entries, **settings)
        self.dataset, self.own_rate = dataset, own_rate
        names = getattr(dataset, "names", ()) if isinstance(dataset, MixtureSet) else dataset[0]
        if not isinstance(dataset, MixtureSet) and not isinstance(names, Mapping):
            raise KamtorchError(
                f"the data set {type(dataset).__name__} gives a {type(names).__name__}; "
                "it must give a dict from the sources' names to their audio"
            )
        self.names = _source_names(names)

    def __getitem__(self, index: int) -> Mixture:
        item = mixture_of(self.dataset[index], self.entries[index], self.names, is_listed=True)
        sources = item.sources.mean(1, keepdim=True) if self.mono else item.sources
        sources = resample(sources, self.own_rate, self.sample_rate)
        return replace(item, sources=sources, spans=item.spans * self.sample_rate // self.own_rate)


def _source_names(names: Iterable[str]) -> tuple[str, ...]:
    """In the given order, except that music comes before its interference."""
    listed = tuple(name for name in names if name != "spans")
    return DisturbedMusic.names if set(listed) == set(DisturbedMusic.names) else listed


def _stacked(item: Mapping[str, Any], entry: Entry, names: tuple[str, ...]) -> Mixture:
    if set(_source_names(item)) != set(names):
        raise KamtorchError(f"{entry.name}: has the sources {list(item)}, not {list(names)}")
    sources = {name: torch.atleast_2d(_tensor(item[name], entry)) for name in names}
    if len({source.shape for source in sources.values()}) != 1:
        shapes = ", ".join(f"{name} {tuple(x.shape)}" for name, x in sources.items())
        raise KamtorchError(f"{entry.name}: the sources differ in shape: {shapes}")
    stacked = torch.stack(list(sources.values()))
    if "spans" in item:
        return Mixture(entry, stacked, item["spans"])
    if names == DisturbedMusic.names:
        return Mixture(entry, stacked, _sounding(stacked[1]))
    return Mixture(entry, stacked, torch.tensor([[0, stacked.shape[-1]]]))


def _sounding(noise: Tensor) -> Tensor:
    """The spans `(count, 2)` in which a noise `(channels, samples)` is not digital silence."""
    places = noise.flatten(0, -2).any(0).nonzero()[:, 0]
    gaps = (places.diff() > _SHORTEST_PAUSE).nonzero()[:, 0]
    starts, lasts = torch.cat([places[:1], places[gaps + 1]]), [places[gaps], places[-1:]]
    return torch.stack([starts, torch.cat(lasts) + 1], 1)


def _tensor(values: Any, entry: Entry) -> Tensor:
    try:
        return torch.as_tensor(values).detach().cpu()
    except (RuntimeError, TypeError, ValueError):
        raise KamtorchError(
            f"{entry.name}: the data set gave a {type(values).__name__} in place of an array"
        ) from None


def _takes(target: Any, parameter: str) -> bool:
    """Whether a `_target_` accepts a keyword. One that is not found fails when it is built."""
    try:
        known = inspect.signature(resolve_name(target) if isinstance(target, str) else target)
    except (AttributeError, ImportError, TypeError, ValueError):
        return True
    return any(x.name == parameter or x.kind == x.VAR_KEYWORD for x in known.parameters.values())
