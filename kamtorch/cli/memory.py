"""Memory settings for the command. torch reads them once, so they are set before it loads."""

import os
from contextlib import suppress
from pathlib import Path

_HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage/enabled")


def configure_memory() -> None:
    """Ask for huge pages, which spare large tensors most page faults, unless told not to."""
    with suppress(OSError):
        if "[madvise]" in _HUGE_PAGES.read_text():
            os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
