"""Where the dictionaries that were learned for a keyword are kept."""

import hashlib
import os
import re
import unicodedata
from pathlib import Path

from platformdirs import user_cache_path

from kamtorch.io.paths import user_path


def cached_path(keyword: str) -> Path:
    """The file of a keyword's dictionary, whether or not it has been learned."""
    folder = user_path(os.environ.get("KAMTORCH_CACHE") or user_cache_path("kamtorch"))
    words = " ".join(unicodedata.normalize("NFC", keyword).casefold().split())
    readable = re.sub(r"[^a-z0-9]+", "-", words)[:40].strip("-")
    digest = hashlib.sha256(words.encode(errors="replace")).hexdigest()[:10]
    return folder / "keywords" / f"{readable or 'keyword'}-{digest}.npz"
