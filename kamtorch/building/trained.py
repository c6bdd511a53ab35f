"""Give a method the weights that `kamtorch train` wrote.

A file either replaces one of the shipped networks, or holds parts of a whole method by name.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

from omegaconf import ListConfig, OmegaConf
from torch import Tensor, nn

from kamtorch.errors import KamtorchError
from kamtorch.io.stores.dictionaries import DictionaryLike, find_dictionary, shipped_keywords
from kamtorch.io.stores.weights import load_weights, replaced_network
from kamtorch.stages import Dictionary, load_learned

WEIGHTS_KEY = "_weights_"  # of a method's config: its files, relative to the YAML file
BY_KEYWORD = "_interference_"  # starts the names in a file of the dictionaries of keywords

WeightsLike = str | PathLike[str] | Sequence[str | PathLike[str]]


def weights_files(weights: WeightsLike | None) -> list[str]:
    """None, one file or several, as a list."""
    if weights is None:
        return []
    listed: Any = weights if isinstance(weights, list | tuple) else [weights]
    if not all(isinstance(path, str | PathLike) for path in listed):
        raise KamtorchError(f"weights is {weights!r}; give a file, or a list of files")
    return [os.path.expanduser(path) for path in listed]  # noqa: PTH111


def plain_config(config: Mapping[str, Any]) -> dict[str, Any]:
    """A method's config without its files, and with its `${...}` left as they are."""
    plain: Any = OmegaConf.to_container(config) if OmegaConf.is_config(config) else config
    return {key: value for key, value in plain.items() if key != WEIGHTS_KEY}


def config_files(config: Mapping[Any, Any]) -> list[str]:
    """The files that a method's `config` names."""
    own: Any = config.get(WEIGHTS_KEY)
    return weights_files(list(own) if isinstance(own, ListConfig) else own)


def all_files(config: Mapping[str, Any], weights: WeightsLike | None) -> list[str]:
    """The files of a method's `config`, and then `weights`. A later one wins."""
    return config_files(config) + weights_files(weights)


def whole_method_weights(
    config: Mapping[str, Any], weights: WeightsLike | None
) -> dict[str, Tensor]:
    """The tensors of those files that replace no shipped network."""
    states = [load_weights(x) for x in all_files(config, weights) if not replaced_network(x)]
    return {name: values for state in states for name, values in state.items()}


def has_learned_dictionary(config: Mapping[str, Any], weights: WeightsLike | None) -> bool:
    """Whether the files bring one dictionary for all interference."""
    return "decomposition.dictionary.templates" in whole_method_weights(config, weights)


def learned_interference(interference: DictionaryLike | None, files: Sequence[str]) -> Dictionary:
    """As `find_dictionary`, but a keyword's dictionary is the learned one, if `files` hold any."""
    state = whole_method_weights({}, files)

    def of(keyword: str) -> Dictionary:
        dictionary, prefix = find_dictionary(keyword), f"{BY_KEYWORD}.{keyword.lower()}."
        own = {x.removeprefix(prefix): state[x] for x in state if x.startswith(prefix)}
        load_learned(dictionary, own)
        return dictionary

    if interference is None:
        return Dictionary.join([of(keyword) for keyword in shipped_keywords()])
    return of(interference) if isinstance(interference, str) else find_dictionary(interference)


def network_overrides(config: Mapping[str, Any], files: Sequence[str]) -> dict[str, str]:
    """The changes to a method's `config` that put these `files` in place of shipped networks."""
    overrides: dict[str, str] = {}
    for path in files:
        if network := replaced_network(path):
            keys = list(_sources(plain_config(config), network))
            if not keys:
                raise KamtorchError(f"{path}: is a {network} network, which this method has not")
            overrides |= dict.fromkeys(keys, path.replace("${", r"\${"))
    return overrides


def pop_weights(config: Mapping[str, Any], overrides: dict[str, Any]) -> WeightsLike | None:
    """Take the files out of `overrides`, unless `weights` is a plain setting of this method."""
    is_own = "weights" in config and not isinstance(config["weights"], Mapping)
    is_files = isinstance(overrides.get("weights"), str | PathLike | list | tuple)
    return overrides.pop("weights") if is_files and not is_own else None


def load_into(model: nn.Module, files: Sequence[str]) -> None:
    """Load those `files` that replace no shipped network."""
    for path in files:
        if not replaced_network(path):
            whole = load_weights(path)
            state = {name: x for name, x in whole.items() if not name.startswith(BY_KEYWORD)}
            try:
                if len(state) < len(whole) and getattr(model, "decomposition", None) is None:
                    raise KamtorchError("it has no dictionary of the interference")
                load_learned(model, state)
            except KamtorchError as error:
                raise KamtorchError(f"{path}: does not fit this method: {error}") from None


def _sources(node: Any, network: str, prefix: str = "") -> Iterator[str]:
    for key, value in node.items() if isinstance(node, Mapping) else ():
        if key == "source" and value == network:
            yield f"{prefix}source"
        yield from _sources(value, network, f"{prefix}{key}.")
