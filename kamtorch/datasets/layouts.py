"""The data sets that `conf/data/` offers: how each finds its files.

Further keywords go to `DisturbedMusic`, `Concerts` or `Songs`.
"""

import filecmp
from collections import defaultdict
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from kamtorch.datasets.clips import Clip, file_clip
from kamtorch.datasets.concerts import Concerts
from kamtorch.datasets.listing import Listing
from kamtorch.datasets.medleydb_layout import track_stems, usual_metadata_folders
from kamtorch.datasets.mixtures import DisturbedMusic, MixtureSet, Songs
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.io.credits import SPLITS, read_credits

__all__ = ["concerts", "corpus", "corpus_songs", "folders", "medleydb", "stems"]

Folder = str | PathLike[str]
Skipped = dict[Path, str]
Kind = TypeVar("Kind", bound=MixtureSet)


def corpus(
    root: Folder,
    *,
    split: str = "test",
    kinds: Sequence[str] = ("solo", "ensemble"),
    labels: Sequence[str] | None = None,
    **mixing: Any,
) -> DisturbedMusic:
    """The music of these `kinds` and the noises that a `credits.csv` lists."""
    folder = _folder(root)
    rows = _credits(folder, split, *_listed(kinds))
    music = [file_clip(folder / row["file"], folder) for row in rows]
    return DisturbedMusic(music, _noises(folder, split, labels)[0], **mixing)


def concerts(
    root: Folder, *, split: str = "test", kinds: Sequence[str] = ("piece",), **mixing: Any
) -> Concerts:
    """The music of these `kinds` in a `credits.csv`, with its kinds `noise` and `room`."""
    folder = _folder(root)

    def clips(*kinds: str) -> list[Clip]:
        rows = _credits(folder, split, *kinds)
        return [file_clip(folder / row["file"], folder, row["label"]) for row in rows]

    return Concerts(clips(*_listed(kinds)), clips("noise"), clips("room"), **mixing)


def folders(
    music: Folder,
    noises: Folder,
    *,
    split: str = "test",
    labels: Sequence[str] | None = None,
    **mixing: Any,
) -> DisturbedMusic:
    """Every audio file below `music`, with the noises below `noises`."""
    found, skipped = _noises(_folder(noises), split, labels)
    folder = _folder(music)
    if (folder / split).is_dir():
        folder /= split
    listing = _all_audio(folder)
    pieces = [file_clip(path, folder) for path in listing.audio]
    return _noting(DisturbedMusic(pieces, found, **mixing), listing.skipped | skipped)


def medleydb(
    root: Folder,
    noises: Folder,
    *,
    split: str = "test",
    labels: Sequence[str] | None = None,
    instruments: Sequence[str] | None = None,
    metadata: Folder | None = None,
    **mixing: Any,
) -> DisturbedMusic:
    """MedleyDB's stems of these `instruments`, or all but the voices, with noises of your own.

    A track's `TRACK_METADATA.yaml` is sought in `metadata`, in the track's folder, and then in the
    usual places.
    """
    folder = _folder(root)
    listing = Listing(folder)
    given, usual = [] if metadata is None else [_folder(metadata)], usual_metadata_folders(folder)
    wanted = None if instruments is None else _listed(instruments)
    places = [path for path in listing.folders if path.name.endswith("_STEMS") and path != folder]
    music = [
        stem
        for place in places
        for stem in track_stems(place, folder, [*given, place.parent, *usual], wanted)
    ]
    _some(music, folder, "MedleyDB stems (TRACK/TRACK_STEMS/*.wav) of the instruments asked for")
    others = [folder / name for name in ("Metadata", "Annotations")]
    listing.skip_folders_without([*(x.parent for x in places), *others, *given], "TRACK_STEMS/")
    found, skipped = _noises(_folder(noises), split, labels)
    return _noting(DisturbedMusic(music, found, **mixing), listing.skipped | skipped)


def stems(
    root: Folder, sources: Mapping[str, Sequence[str]], *, split: str | None = None, **settings: Any
) -> Songs:
    """A folder for each song, as in MUSDB18-HQ and ccMixter; `sources` lists each one's files."""
    folder = _folder(root if split is None else _folder(root) / _checked(split))
    files = {name: _listed(parts) for name, parts in sources.items()}
    wanted = sorted({file for parts in files.values() for file in parts})
    listing = Listing(folder)
    tracks = sorted({path.parent for path in listing.audio if path.name in wanted})
    _some(tracks, folder, f"folders with {', '.join(wanted)}")
    listing.skip_folders_without(tracks, " or ".join(wanted))
    return _noting(_songs(tracks, folder, files, settings), listing.skipped)


def corpus_songs(root: Folder, *, split: str = "test", **settings: Any) -> Songs:
    """The songs that a `credits.csv` lists."""
    folder = _folder(root)
    tracks = [(folder / row["file"]).parent for row in _credits(folder, split, "vocals")]
    files = {name: [f"{name}.flac"] for name in ("vocals", "accompaniment")}
    return _songs(tracks, folder, files, settings)


def _songs(
    tracks: list[Path], root: Path, files: Mapping[str, list[str]], settings: Mapping[str, Any]
) -> Songs:
    songs = {
        track.relative_to(root).as_posix(): {
            name: [file_clip(track / file, root) for file in parts] for name, parts in files.items()
        }
        for track in tracks
    }
    return Songs(songs, **settings)


def _noting(dataset: Kind, skipped: Skipped) -> Kind:
    dataset.skipped = skipped
    return dataset


def _all_audio(folder: Path) -> Listing:
    listing = Listing(folder)
    _some(listing.audio, folder, "audio files")
    listing.skip_others()
    return listing


def _noises(folder: Path, split: str, labels: Sequence[str] | None) -> tuple[list[Clip], Skipped]:
    """The noises of a corpus, or of a folder in which each subfolder is a class."""
    skipped: Skipped = {}
    if (folder / "credits.csv").is_file():
        rows = _credits(folder, split, "interference")
        noises = [file_clip(folder / row["file"], folder, row["label"]) for row in rows]
    else:
        folder = _noise_split(folder, split)
        listing = _all_audio(folder)
        skipped = listing.skipped
        noises = [file_clip(path, folder, _subfolder(path, folder)) for path in listing.audio]
    if labels is None:
        return noises, skipped
    wanted = _some(_listed(labels), folder, "noises for an empty list of labels")
    for label in wanted:
        _some([noise for noise in noises if noise.label == label], folder, f"{label!r} noises")
    return [noise for noise in noises if noise.label in wanted], skipped


def _noise_split(folder: Path, split: str) -> Path:
    """The folder of a split. Noises that nobody has split are all for testing."""
    if _checked(split) == "test" and not any((folder / name).is_dir() for name in SPLITS):
        return folder
    if not all((folder / name).is_dir() for name in {split, "test"}):
        raise KamtorchError(f"{folder}: put training and test noises into train/ and test/")
    by_size = defaultdict(list)
    training = Listing(folder / "train").audio if (folder / "train").is_dir() else []
    for path in filter(Path.is_file, training):
        by_size[path.stat().st_size].append(path)
    for path in filter(Path.is_file, Listing(folder / "test").audio):
        for other in by_size[path.stat().st_size]:
            if filecmp.cmp(path, other, shallow=False):
                raise KamtorchError(f"{path}: this test noise is also a training noise, {other}")
    return folder / split


def _subfolder(path: Path, root: Path) -> str:
    first, *rest = path.relative_to(root).parts
    return first if rest else ""


def _credits(folder: Path, split: str, *kinds: str) -> list[dict[str, str]]:
    rows = read_credits(folder, split, *kinds)
    return _some(rows, folder / "credits.csv", f"{split} files of the kind {' or '.join(kinds)}")


def _folder(path: Folder) -> Path:
    folder = Path(str(path)).expanduser()
    if not folder.is_dir():
        raise KamtorchError(f"{folder}: no such folder")
    return folder


def _checked(split: str) -> str:
    return require_choice("split", split, *SPLITS)


def _listed(words: Any) -> list[str]:
    """One word or several, since `data.labels=cough` is easier to type than a list."""
    return [str(word) for word in words] if isinstance(words, list | tuple) else [str(words)]


def _some(found: list[Any], place: Path, what: str) -> list[Any]:
    if not found:
        raise KamtorchError(f"{place}: has no {what}")
    return found
