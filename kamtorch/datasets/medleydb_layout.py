"""Where MedleyDB keeps its stems, and the metadata that says what plays in each."""

import importlib.util
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import yaml

from kamtorch.datasets.clips import Clip, file_clip
from kamtorch.errors import KamtorchError

_VOICES = ("singer", "vocalists", "speaker", "rapper", "screamer", "beatboxing", "choir", "crowd")


def usual_metadata_folders(root: Path) -> list[Path]:
    """`Metadata/` beside `Audio/`, and that of the `medleydb` package if it is installed."""
    package = importlib.util.find_spec("medleydb")  # importing it would need sox
    homes = (package and package.submodule_search_locations) or ()
    return [root / "Metadata", root.parent / "Metadata", *(Path(x, "data/Metadata") for x in homes)]


def track_stems(
    stems: Path, root: Path, metadata: Sequence[Path], instruments: Sequence[str] | None
) -> list[Clip]:
    """The wanted stems in a `TRACK_STEMS` folder, by the first `metadata` folder that tells."""
    paths = [folder / f"{stems.name.removesuffix('_STEMS')}_METADATA.yaml" for folder in metadata]
    path = next(filter(Path.exists, paths), paths[0])
    try:
        listed = yaml.safe_load(path.read_bytes())["stems"].values()
        played = {str(stem["filename"]): stem["instrument"] for stem in listed}
    except (OSError, yaml.YAMLError, AttributeError, KeyError, TypeError):
        message = (
            f"{path}: missing, or not MedleyDB's list of stems; data.metadata names its folder"
        )
        return [Clip(stems.parent.relative_to(root).as_posix(), partial(_unreadable, message))]
    return [
        file_clip(stems / Path(file).name, root)
        for file, names in sorted(played.items())
        if _is_wanted(names if isinstance(names, list) else [names], instruments)
    ]


def _is_wanted(names: list[object], instruments: Sequence[str] | None) -> bool:
    if instruments is None:
        return not any(str(name).endswith(_VOICES) for name in names)
    return any(str(name) in instruments for name in names)


def _unreadable(message: str, sample_rate: int) -> NoReturn:
    """Fails only when it is read, so that one bad track does not stop a sweep."""
    raise KamtorchError(message)
