"""`kamtorch sweep`: evaluate methods on a data set, through Hydra."""

import os
import re
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote, unquote

from kamtorch.cli.console import (
    DONE,
    WRONG_CALL,
    UsageError,
    as_usage_error,
    counted,
    progress_bar,
    say,
)
from kamtorch.errors import KamtorchError

if TYPE_CHECKING:
    from omegaconf import DictConfig

_HELP = """\
usage: kamtorch sweep [-m] [KEY=VALUE]...

Evaluate methods on a data set. With -m, every combination of the values that commas
separate is a job. Run a command again to resume it; `kamtorch table` sums up the results.

settings:
  method=M            a restoring or separating method, or its YAML file; also nothing and oracle
  method=DIR/         instead, what another tool made of the files from export=DIR
  method.PATH=X       any of the method's own settings, such as method.kernel.k=10
  data=D              the open benchmark: concerts, or synthetic-concerts as its quick form
                      to choose settings: held-back; real noises: live
                      to restore: synthetic (the default), corpus, folders, medleydb
                      to separate: synthetic-songs, songs, musdb, musdb-drums, ccmixter
  data.root=DIR       the data set; data.music=DIR and data.noises=DIR for folders
  data.limit=N        only the first N mixtures
  data.snr=DB         the music's level over the noise's (default: 0)
  regions=R           detected (the default), given, everywhere or example
  seed=N              of the mixing (default: 0)
  backend=B           torch (the default) or museval
  output=DIR          where each job gets its folder (default: runs)
  export=DIR          also write the mixtures there, as WAV files
  device=D            auto (the default), cpu, cuda or cuda:N
  batch_size=N        halved if memory runs out (default: 8)
  shards=N shard=I    do the I-th of N shares; -m 'shard=range(N)' does them all
  workers=N           processes that read and mix ahead (default: auto)
  hydra/launcher=L    slurm for a GPU to each job, or submitit_local for all jobs at once

options:
  -m, --multirun      sweep
  --cfg job           print every setting and stop
  --config-dir DIR    also look for method/NAME.yaml and data/NAME.yaml here
  --hydra-help        Hydra's other options

examples:
  kamtorch sweep -m method=nothing,v3,oracle data.limit=4 output=out
  kamtorch sweep -m method=v1,v3 method.kernel.k=10,30 data=corpus data.root=DIR output=out
  kamtorch sweep -m method=nothing,default data=concerts data.root=sets/concerts output=out
  kamtorch sweep -m method=vocals,repet data=musdb data.root=DIR output=out
"""
_OUTPUT_KEYS = ("output", "export")
_INPUT_KEYS = ("data.root", "data.music", "data.noises", "data.metadata", "interference")
_FILE = "file%3A"  # starts the name under which Hydra knows a method's own file
_MOST_SKIPPED = 10  # paths that are named on the terminal


def main(argv: list[str]) -> int:
    """Run the jobs that these overrides describe."""
    if not argv or {"-h", "--help"} & set(argv):
        print(_HELP, end="", file=sys.stdout if argv else sys.stderr)
        return DONE if argv else WRONG_CALL

    import hydra
    from hydra.errors import HydraException
    from omegaconf.errors import OmegaConfBaseException

    from kamtorch.building import CONF
    from kamtorch.sweep.launching import supervised_launchers

    # Hydra reads its call from sys.argv, and without this variable prints errors as tracebacks.
    arguments, full_error = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    os.environ["HYDRA_FULL_ERROR"] = "1"
    try:
        sys.argv = ["kamtorch sweep", *_for_hydra(argv)]
        with supervised_launchers():
            hydra.main(str(CONF.resolve()), "sweep", version_base="1.3")(_run_job)()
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
    finally:
        sys.argv = arguments
        if full_error is None:
            del os.environ["HYDRA_FULL_ERROR"]
    return DONE


def _run_job(composed: "DictConfig") -> None:
    """One job, here or on a cluster's node."""
    from hydra.core.hydra_config import HydraConfig
    from hydra.types import RunMode

    from kamtorch.sweep.jobs import Job
    from kamtorch.sweep.launching import enter_task
    from kamtorch.sweep.runner import Run

    hydra = HydraConfig.get()
    is_submitted = hydra.mode == RunMode.MULTIRUN and "submitit" in hydra.launcher._target_
    task = enter_task() if is_submitted else None
    method = hydra.runtime.choices["method"]
    if method.startswith(_FILE):
        method = unquote(method.removeprefix(_FILE), errors="surrogateescape")
    with as_usage_error():
        job = Job.of(composed, method, hydra.overrides.task)
        run = Run([job.for_task(*task) if task else job])
    say_skipped(run.dataset.skipped)
    with progress_bar(job.method) as progress:
        (results,) = run.finish(progress)
    for mixture, cause in sorted(results.failures.items()):
        say(f"skipped {mixture}: {cause}")
    say(f"{job.method}: {counted(len(results.rows), 'mixture')} -> {results.folder}")
    if results.failures:
        # Hydra holds this back until the other jobs are done.
        failed = counted(len(results.failures), "mixture")
        raise KamtorchError(f"{failed} failed; see {results.folder / 'failures.csv'}")


def say_skipped(skipped: Mapping[Any, str]) -> None:
    """Name the paths that a data set passed over, each with its cause."""
    for path, cause in sorted(skipped.items())[:_MOST_SKIPPED]:
        say(f"not in the data set: {path}: {cause}")
    if len(skipped) > _MOST_SKIPPED:
        say(f"and {len(skipped) - _MOST_SKIPPED} more; job.json lists them all")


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
    is_list = key == "data.root" and value.startswith("[") and not Path(value).exists()
    if key not in (*_OUTPUT_KEYS, *_INPUT_KEYS) or value.startswith(("'", '"')) or is_list:
        return override
    is_one_path = key in _OUTPUT_KEYS or Path(value).exists()
    paths = [value] if is_one_path else value.split(",")
    quoted = (x if x == "null" else QuotedString(x, Quote.single).with_quotes() for x in paths)
    return f"{key}={','.join(quoted)}"


def _one_line(error: Exception) -> str:
    """Hydra's message without its list of search paths, or submitit's without its logs."""
    text = str(error)
    for ending in ("Config search path:", "See https://", "full_key:", "-----", "Error stream"):
        text = text.partition(ending)[0]
    return " ".join(text.replace("\n\t", ", ").replace(":,", ":").split())
