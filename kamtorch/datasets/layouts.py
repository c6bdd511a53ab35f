"""The data sets that `conf/data/` offers: how each finds its files.

`root` is a set's folder, `split` is `train` or `test`, and `labels` picks classes of noise. Further
keywords go to the class that is returned. A `credits.csv` also has the parts `held-back` and
`not-held-back` of `train`, and its `root` may be a list of folders.
"""

import csv
import filecmp
import zlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

from kamtorch.datasets.clips import Clip, file_clip
from kamtorch.datasets.concerts import Concerts, LiveRecordings
from kamtorch.datasets.listing import Listing
from kamtorch.datasets.medleydb_layout import track_stems, usual_metadata_folders
from kamtorch.datasets.mixtures import DisturbedMusic, MixtureSet, Songs
from kamtorch.errors import KamtorchError, require_choice
from kamtorch.io.audio import audio_info
from kamtorch.io.credits import SPLITS, Row, read_credits
from kamtorch.regions import Region

__all__ = ["concerts", "corpus", "corpus_songs", "folders", "live", "medleydb", "stems"]

_LIVE_NOISES = Path(__file__).parents[1] / "data" / "live-noises.csv"
_SHORTEST_PIECE = 24  # seconds: room for two noises
_HELD_BACK_EVERY = 8  # one training recording in so many is kept for choosing settings

Folder = str | PathLike[str]
Skipped = dict[Path, str]


def corpus(
    root: Folder,
    *,
    split: str = "test",
    kinds: Sequence[str] = ("solo", "ensemble"),
    labels: Sequence[str] | None = None,
    **mixing: Any,
) -> DisturbedMusic:
    """The music of these `kinds` and the noises that a `credits.csv` lists."""
    music, noises = _credited(root, split, kinds), _credited(root, split, "interference")
    return DisturbedMusic(music, _labelled(noises, labels, root), **mixing)


def concerts(
    root: Folder, *, split: str = "test", kinds: Sequence[str] = ("piece",), **mixing: Any
) -> Concerts:
    """The music of these `kinds` in a `credits.csv`, with its kinds `noise` and `room`."""
    music, noises, rooms = (_credited(root, split, each) for each in (kinds, "noise", "room"))
    if split == "held-back":  # which also has clips, some too short to hold a noise
        sizes = {clip: audio_info(str(clip.origin)) for clip in music}
        music = [clip for clip, x in sizes.items() if x.samples >= _SHORTEST_PIECE * x.sample_rate]
    return Concerts(music, noises, rooms, **mixing)


def live(root: Folder, *, events: Folder | None = None, **settings: Any) -> LiveRecordings:
    """The recordings whose noises `events` lists, in the columns `file`, `start` and `end`."""
    folder, path, noises = _folder(root), Path(events or _LIVE_NOISES), defaultdict(list)
    try:
        for row in csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()):
            noises[folder / row["file"]].append([*Region(float(row["start"]), float(row["end"]))])
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise KamtorchError(f"{path}: not a table of file, start and end ({error})") from None
    return LiveRecordings({file_clip(x, folder): noises[x] for x in noises}, **settings)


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
    part = "" if split is None else require_choice("split", split, *SPLITS)
    folder = _folder(_folder(root) / part)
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
    tracks = [(folder / clip.name).parent for clip in _credited(folder, split, "vocals")]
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


def _noting[Kind: MixtureSet](dataset: Kind, skipped: Skipped) -> Kind:
    dataset.skipped = skipped
    return dataset


def _all_audio(folder: Path) -> Listing:
    listing = Listing(folder)
    _some(listing.audio, folder, "audio files")
    listing.skipped |= dict.fromkeys(listing.others, "its name is not that of an audio file")
    return listing


def _noises(folder: Path, split: str, labels: Sequence[str] | None) -> tuple[list[Clip], Skipped]:
    """The noises of a corpus, or of a folder in which each subfolder is a class."""
    if (folder / "credits.csv").is_file():
        return _labelled(_credited(folder, split, "interference"), labels, folder), {}
    folder = _noise_split(folder, split)
    listing = _all_audio(folder)
    classes = {path: "".join(path.parent.relative_to(folder).parts[:1]) for path in listing.audio}
    noises = [file_clip(path, folder, label) for path, label in classes.items()]
    return _labelled(noises, labels, folder), listing.skipped


def _labelled(noises: list[Clip], labels: Sequence[str] | None, root: Folder) -> list[Clip]:
    if labels is None:
        return noises
    for label in _some(_listed(labels), root, "noises for an empty list of labels"):
        _some([noise for noise in noises if noise.label == label], root, f"{label!r} noises")
    return [noise for noise in noises if noise.label in _listed(labels)]


def _noise_split(folder: Path, split: str) -> Path:
    """The folder of a split. Noises that nobody has split are all for testing."""
    require_choice("split", split, *SPLITS)
    if split == "test" and not any((folder / name).is_dir() for name in SPLITS):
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


def is_held_back(row: Row) -> bool:
    """Whether a `train` row is for choosing settings, and so never trained on.

    It depends on that row alone, so a corpus can grow. Weights are shipped, so all that has a
    restrictive licence is held back.
    """
    is_drawn = zlib.crc32(row["recording"].encode()) % _HELD_BACK_EVERY == 0
    is_restricted = {"NC", "ND", "SA"} & set(row.get("licence", "").split("-"))
    return is_drawn or row["kind"] == "piece" or bool(is_restricted)


def _credited(roots: Folder, split: str, kinds: Sequence[str]) -> list[Clip]:
    """The files of these kinds that the `credits.csv` of one folder, or of several, lists."""
    is_part = require_choice("split", split, *SPLITS, "held-back", "not-held-back") not in SPLITS
    clips = [
        file_clip(folder / row["file"], folder, row["label"])
        for folder in map(_folder, _listed(roots))
        for row in read_credits(folder, "train" if is_part else split, *_listed(kinds))
        if not is_part or is_held_back(row) == (split == "held-back")
    ]
    return _some(clips, roots, f"{split} files of the kind {' or '.join(_listed(kinds))}")


def _folder(path: Folder) -> Path:
    folder = Path(str(path)).expanduser()
    if not folder.is_dir():
        raise KamtorchError(f"{folder}: no such folder")
    return folder


def _listed(words: Any) -> list[str]:
    """One word or several, since `data.labels=cough` is easier to type than a list."""
    return [str(word) for word in words] if isinstance(words, list | tuple) else [str(words)]


def _some(found: list[Any], place: Folder, what: str) -> list[Any]:
    if not found:
        raise KamtorchError(f"{place}: has no {what}")
    return found
