"""Read the YAML files of `conf/` and build what they describe."""

import io
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, cast

from hydra.errors import HydraException
from hydra.utils import instantiate
from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import MarkedYAMLError, YAMLError

from kamtorch.building.limits import check_references, check_settings, check_yaml
from kamtorch.building.randomness import LocalRandomness
from kamtorch.building.trained import WEIGHTS_KEY, config_files
from kamtorch.errors import KamtorchError
from kamtorch.io.paths import user_path
from kamtorch.io.text import decode

_PACKAGE = Path(__file__).parents[1]
# A wheel carries `conf/` inside the package; in a checkout it stands beside it.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
_LARGEST_FILE = 1 << 18  # bytes; a hundred times our longest config
_MOST_FILES = 64  # that one config may read through `defaults`, where each can double the work


def config_names(group: str) -> list[str]:
    """The configs that a folder of `conf/` offers."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


def read_config(group: str, name: str | Path) -> DictConfig:
    """A config by its name in a group, or from a YAML file, merged over its `defaults` list.

    The entries `other`, `stage: choice` and `override stage: choice` follow Hydra's rules.
    Hydra's own `compose` needs its global state, which may belong to the caller's application.
    """
    return _merged(group, name, (), [])


def _merged(group: str, name: str | Path, within: tuple[Path, ...], read: list[Path]) -> DictConfig:
    try:
        # The layers are ours alone, so they need none of the slow copies that `merge` makes.
        return cast(DictConfig, OmegaConf.unsafe_merge(*_layers(group, name, within, read)))
    except OmegaConfBaseException as error:
        raise KamtorchError(f"{name}: not a valid config: {_first_line(error)}") from None


def _layers(
    group: str, name: str | Path, within: tuple[Path, ...], read: list[Path]
) -> list[DictConfig | dict[str, DictConfig]]:
    """What to merge, in order: files' own keys, and a plain dict for each chosen stage.

    `within` are the files whose defaults led here, and `read` collects all files so far.
    """
    if name in config_names(group):
        path = CONF / group / f"{name}.yaml"
    elif (path := user_path(str(name))).suffix not in (".yaml", ".yml"):
        kind = group.rpartition("/")[2]
        raise KamtorchError(
            f"unknown {kind} {name!r}; give one of {', '.join(config_names(group))}"
        )
    if path in within:
        raise KamtorchError(f"{path}: its defaults lead back to itself")
    read.append(path)
    if len(read) > _MOST_FILES:
        raise KamtorchError(f"{read[0]}: its defaults read more than {_MOST_FILES} files")
    own = _load(path)
    if not isinstance(own, DictConfig):
        raise KamtorchError(f"{path}: a config must map keys to values")
    if WEIGHTS_KEY in own:
        files = (str(path.parent.absolute() / name) for name in config_files(own))
        own[WEIGHTS_KEY] = [name.replace("${", r"\${") for name in files]
    entries = own.pop("defaults", [])
    if not isinstance(entries, list | ListConfig) or not all(
        isinstance(entry, str | DictConfig) for entry in entries
    ):
        raise KamtorchError(f"{path}: defaults must be a list of names and `stage: choice` pairs")
    layers: list[DictConfig | dict[str, DictConfig]] = []
    within = (*within, path)
    for entry in entries if "_self_" in entries else [*entries, "_self_"]:
        if isinstance(entry, str):
            layers += [own] if entry == "_self_" else _layers(group, entry, within, read)
            continue
        for key, pick in entry.items():
            stage = str(key).removeprefix("override ")
            chosen = {stage: _merged(f"{group}/{stage}", pick, within, read)}
            if stage == key:
                layers.append(chosen)
            elif any(_chooses(layer, stage) for layer in layers):
                layers = [chosen if _chooses(layer, stage) else layer for layer in layers]
            else:
                raise KamtorchError(f"{path}: no {stage} was chosen before; leave `override` out")
    return layers


def _load(path: Path) -> DictConfig | ListConfig:
    text = ""
    try:
        text = _text(path)
        if CONF not in path.parents:  # ours need no check, which would slow every command
            check_yaml(text)
        return OmegaConf.load(io.StringIO(text))
    except MarkedYAMLError as error:
        # An unclosed bracket or quote shows only later, so the line where it opened is named too.
        lines = [mark.line + 1 for mark in (error.problem_mark, error.context_mark) if mark]
        cause = f"{error.problem}".replace("character '\\t'", "a tab")
        if lines[1:] and lines[1] != lines[0]:
            cause += f", {error.context} from line {lines[1]}"
        raise KamtorchError(f"{path}, line {lines[0]}: not a readable config: {cause}") from None
    except (OSError, ValueError, YAMLError, OmegaConfBaseException) as error:
        line = _line_of(str(getattr(error, "key", "")), text)
        if position := getattr(error, "position", 0):  # of a character that YAML forbids
            line = text.count("\n", 0, position) + 1
        place = f"{path}, line {line}" if line else path
        raise KamtorchError(f"{place}: not a readable config: {_first_line(error)}") from None


def _text(path: Path) -> str:
    with path.open("rb") as file:
        content = file.read(_LARGEST_FILE + 1)
    if len(content) > _LARGEST_FILE:
        raise ValueError(f"it is larger than {_LARGEST_FILE >> 10} KiB")
    return decode(content)


def _line_of(key: str, text: str) -> int | None:
    """The line that sets a key, if only one does."""
    pattern = re.compile(rf"""^[^#]*(?<![\w.-])["']?{re.escape(key)}["']?\s*:""")
    lines = [n for n, line in enumerate(text.split("\n"), 1) if key and pattern.match(line)]
    return lines[0] if len(lines) == 1 else None


def _located(name: object, cause: BaseException) -> str:
    """`FILE, line N: ` for the setting that an error is about, if a user's file sets it."""
    named = re.match(r"(\w+) is |.*argument '(\w+)'", str(cause))
    key = named[1] or named[2] if named else str(getattr(cause, "key", ""))
    if isinstance(name, str | Path) and Path(name).suffix:
        with suppress(OSError, ValueError):
            if line := _line_of(key, _text(user_path(name))):
                return f"{name}, line {line}: "
    return ""


def _chooses(layer: object, stage: str) -> bool:
    return isinstance(layer, dict) and stage in layer


def build(
    group: str, name: str | Path | Mapping[str, Any], overrides: Mapping[str, Any], **context: Any
) -> Any:
    """Instantiate a config with overrides; `context` holds what its `${...}` refer to.

    An override's key may be dotted. A mapping is merged into a stage, unless it names a `_target_`,
    in which case it replaces the stage, as a ready module does.
    """
    node = name if isinstance(name, Mapping) else read_config(group, name)
    try:
        root = OmegaConf.create({**context, group: node}, flags={"allow_objects": True})
        for key, value in overrides.items():
            merge = isinstance(value, Mapping) and "_target_" not in value
            OmegaConf.update(root[group], key, value, merge=merge)
        if overrides or name not in config_names(group):
            check_references(cast(dict[str, Any], OmegaConf.to_container(root)))
            check_settings(OmegaConf.to_container(root[group], resolve=True))
        with LocalRandomness():
            return instantiate(root[group], _convert_="all")
    # A word in place of a list's index raises one of the built-in two.
    except (HydraException, OmegaConfBaseException, TypeError, ValueError) as error:
        cause: BaseException = error
        while cause.__cause__ is not None and not isinstance(cause, KamtorchError):
            cause = cause.__cause__
        if isinstance(cause, KamtorchError):
            place = _located(name, cause)
            raise (KamtorchError(f"{place}{cause}") if place else cause) from None
        label = group if isinstance(name, Mapping) else f"{group} {str(name)!r}"
        raise KamtorchError(
            f"{_located(name, cause)}the settings of {label} are not valid: {_first_line(cause)}"
        ) from error


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0]
