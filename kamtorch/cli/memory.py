"""How torch should use memory in a process that is ours. It reads these settings only once."""

import os
from contextlib import suppress
from pathlib import Path

_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")
# A CPU convolution keeps a plan for each shape, and each region's length is a new shape. The plans
# are small, but they stop the freed memory between them from being reused.
_NO_CONVOLUTION_PLANS = {"ONEDNN_PRIMITIVE_CACHE_CAPACITY": "0", "LRU_CACHE_CAPACITY": "1"}


def configure_memory() -> None:
    """Set the environment's variables, leaving those that the user has set."""
    settings = dict(_NO_CONVOLUTION_PLANS)
    with suppress(OSError):
        if "[madvise]" in _HUGE_PAGES.read_text():
            settings["THP_MEM_ALLOC_ENABLE"] = "1"  # spares large tensors most page faults
    for name, value in settings.items():
        os.environ.setdefault(name, value)
