"""Kernel additive modelling for audio: remove disturbances from music, and separate sources."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kamtorch import old_paths  # importing it is what makes them work
from kamtorch.errors import KamtorchError
from kamtorch.regions import Region

if TYPE_CHECKING:
    from kamtorch.api import (
        Detection,
        Dictionary,
        Profile,
        RestoredFile,
        Restorer,
        SeparatedFile,
        Separator,
        Written,
        detect,
        detect_file,
        learn,
        load,
        region_mask,
        restore,
        restore_file,
        separate,
        separate_file,
    )
    from kamtorch.sweep.frames import load_results

__version__ = "0.2.0"
__all__ = [
    "Detection",
    "Dictionary",
    "KamtorchError",
    "Profile",
    "Region",
    "RestoredFile",
    "Restorer",
    "SeparatedFile",
    "Separator",
    "Written",
    "detect",
    "detect_file",
    "learn",
    "load",
    "load_results",
    "region_mask",
    "restore",
    "restore_file",
    "separate",
    "separate_file",
]


def __getattr__(name: str) -> Any:
    # Importing torch takes seconds, which `kamtorch --help` must not wait for.
    if name in __all__:
        home = "kamtorch.sweep.frames" if name == "load_results" else "kamtorch.api"
        return getattr(import_module(home), name)
    raise AttributeError(f"module 'kamtorch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
