"""What the commands that speak Hydra's override grammar share."""

import os
import re
import traceback
from argparse import ArgumentParser
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unittest.mock import patch
from urllib.parse import quote, unquote

from kamtorch.cli.console import DONE, UsageError, as_usage_error
from kamtorch.errors import KamtorchError

if TYPE_CHECKING:
    from omegaconf import DictConfig

    from kamtorch.sweep.launching import Supervisor

_OUTPUT_KEYS = ("output", "export", "cache")
_INPUT_KEYS = (
    *("data.root", "data.music", "data.noises", "data.metadata", "interference"),
    *("weights", "corpora", "music", "noises", "rooms"),
)
_LIST_KEYS = ("data.root", "weights", "corpora")
_FILE = "file%3A"  # starts the name under which Hydra knows a method's own file


def run_hydra(
    command: str,
    argv: list[str],
    job: Callable[["DictConfig"], Any],
    supervisor: "Supervisor | None" = None,
) -> int:
    """Run `job` on each config that `argv` composes from `conf/COMMAND.yaml`; return the status."""
    import hydra
    from hydra.core.utils import env_override
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from kamtorch.building import CONF
    from kamtorch.sweep.launching import supervised_launchers

    try:
        with ExitStack() as stack:
            # Hydra reads its call from sys.argv, and without this variable prints errors itself.
            stack.enter_context(patch("sys.argv", [f"kamtorch {command}", *_for_hydra(argv)]))
            stack.enter_context(env_override({"HYDRA_FULL_ERROR": "1"}))
            # Python 3.14 refuses a help text that is no string, and Hydra 1.3 has one.
            stack.enter_context(patch.object(ArgumentParser, "_check_help", create=True))
            stack.enter_context(supervised_launchers(supervisor))
            hydra.main(str(CONF.resolve()), command, version_base="1.3")(job)()
    except SystemExit as stop:
        return int(stop.code or 0)
    except (HydraException, OmegaConfBaseException) as error:
        raise UsageError(_one_line(error)) from None
    except (RuntimeError, ValueError) as error:
        # Both libraries also refuse with plain exceptions, which only their origin tells from bugs.
        *_, (frame, _) = traceback.walk_tb(error.__traceback__)
        origin = frame.f_globals["__name__"]
        if origin.startswith("hydra._internal"):
            raise UsageError(_one_line(error)) from None
        if origin.startswith("submitit"):
            raise KamtorchError(f"the launcher failed: {_one_line(error)}") from None
        raise
    return DONE


def require_multirun(hydra: Any) -> None:
    """Refuse a cluster's launcher or a tuner without -m, where Hydra would ignore them."""
    if hydra.mode.name == "RUN":
        for part in ("launcher", "sweeper"):
            choice = hydra.runtime.choices[f"hydra/{part}"]
            if choice not in ("basic", "submitit_local"):
                raise UsageError(f"hydra/{part}={choice} takes effect only with -m; add -m")


def method_name(choice: str) -> str:
    """The name or path that the user gave, from Hydra's `choice` in the group `method`."""
    if not choice.startswith(_FILE):
        return choice
    return unquote(choice.removeprefix(_FILE), errors="surrogateescape")


def _for_hydra(argv: list[str]) -> list[str]:
    """Hydra takes its options only before or after all the overrides; a user may mix them."""
    overrides = [text for text in argv if re.match(r"~|[^-].*=", text)]
    options = [text for text in argv if text not in overrides]
    overrides = [_with_plain_path(_with_method_files(text)) for text in overrides]
    return [*_after_swept_groups(overrides), *options]


def _after_swept_groups(overrides: list[str]) -> list[str]:
    """Make `method.k=1` a sweep of one value if `method` is swept, and likewise for `data`.

    Hydra would first try it on the default method, which need not have that setting.
    """
    from hydra.core.override_parser.overrides_parser import OverridesParser

    parsed = OverridesParser.create().parse_overrides(overrides)
    swept = tuple(f"{each.key_or_group}." for each in parsed if each.is_sweep_override())
    return [
        "{}=choice({})".format(*text.split("=", 1))
        if text.startswith(swept) and not each.is_sweep_override()
        else text
        for text, each in zip(overrides, parsed, strict=True)
    ]


def _with_method_files(override: str) -> str:
    """Hand Hydra each method that is given as a file, read as `kamtorch restore` reads it."""
    key, _, value = override.partition("=")
    if key != "method":
        return override
    names = [value] if _is_method_file(value) else [x.strip("'\"") for x in value.split(",")]
    if not any(map(_is_method_file, names)):
        return override
    return f"method={','.join(_stored(x) if _is_method_file(x) else x for x in names)}"


def _is_method_file(name: str) -> bool:
    """Hydra knows its own configs as NAME.yaml too, so that is a file only if one exists."""
    if _is_folder(name):
        return True
    if name.endswith("/") and "," not in name:
        raise UsageError(f"{name}: no such folder of outputs")
    is_path = "," not in name and not re.fullmatch(r"[\w-]+\.yaml", name, re.ASCII)
    return name.endswith((".yaml", ".yml")) and (is_path or os.path.isfile(name))  # noqa: PTH113


def _is_folder(name: str) -> bool:
    """Of another tool's outputs. Only a slash tells it from a method of the same name."""
    return bool({"/", os.sep} & set(name)) and os.path.isdir(os.path.expanduser(name))  # noqa: PTH111, PTH112


def _stored(file: str) -> str:
    """Put a method into Hydra's store, which travels to a cluster's nodes; returns its name."""
    from hydra.core.config_store import ConfigStore

    from kamtorch.building import read_config

    path = Path(file)
    escaped = quote(path.as_posix(), safe="", errors="surrogateescape").replace("~", "%7E")
    with as_usage_error():
        place = path.expanduser()
        outputs = {"outputs": str(place.resolve()).replace("${", r"\${")}
        config = outputs if _is_folder(file) else read_config("method", place)
        ConfigStore.instance().store(_FILE + escaped, config, "method")
    return _FILE + escaped


def _with_plain_path(override: str) -> str:
    """Quote a path, since Hydra's grammar breaks on spaces, brackets and most alphabets."""
    from hydra.core.override_parser.types import Quote, QuotedString

    key, _, value = override.partition("=")
    is_list = key in _LIST_KEYS and value.startswith("[") and not Path(value).exists()
    if key not in (*_OUTPUT_KEYS, *_INPUT_KEYS) or value.startswith(("'", '"')) or is_list:
        return override
    is_one_path = key in _OUTPUT_KEYS or Path(value).exists()
    paths = [value] if is_one_path else value.split(",")
    paths = [os.path.expanduser(path) for path in paths]  # noqa: PTH111
    quoted = (x if x == "null" else QuotedString(x, Quote.single).with_quotes() for x in paths)
    return f"{key}={','.join(quoted)}"


def _one_line(error: Exception) -> str:
    """Hydra's message without its list of search paths, or submitit's without its logs."""
    text = str(error)
    for ending in ("Config search path:", "See https://", "full_key:", "-----", "Error stream"):
        text = text.partition(ending)[0]
    return " ".join(text.replace("\n\t", ", ").replace(":,", ":").split())
