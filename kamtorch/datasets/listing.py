"""Find a data set's files, through symbolic links, and note what is passed over."""

from collections import deque
from pathlib import Path

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.reading import CONTAINERS, FFMPEG_SUFFIXES


class Listing:
    """All that lies below a folder, but for hidden names. `skipped` gives a cause for each path."""

    def __init__(self, root: Path) -> None:
        self.audio: list[Path] = []
        self.others: list[Path] = []
        self.folders: list[Path] = []
        self.skipped: dict[Path, str] = {}
        visited: dict[Path, Path] = {}
        waiting = deque([root])
        while waiting:
            folder = waiting.popleft()
            real = folder.resolve()
            if real in root.resolve().parents:
                self.skipped[folder] = "a link to a folder above the data set"
            elif visited.setdefault(real, folder) != folder:
                self.skipped[folder] = f"the same folder as {visited[real]}"
            else:
                self.folders.append(folder)
                for below in self._enter(folder):
                    # Links wait till last, so that a folder goes by its own name if it has one.
                    (waiting.append if below.is_symlink() else waiting.appendleft)(below)
        for paths in (self.audio, self.others, self.folders):
            paths.sort()

    def skip_folders_without(self, tracks: list[Path], what: str) -> None:
        """Note the innermost folders that are no part of any track."""
        parents, known = {folder.parent for folder in self.folders}, set(tracks)
        holders = {path.parent for path in self.audio}
        for folder in self.folders:
            is_candidate = folder not in parents or folder in holders
            if is_candidate and known.isdisjoint([folder, *folder.parents]):
                self.skipped[folder] = f"has no {what}"

    def _enter(self, folder: Path) -> list[Path]:
        """Take in a folder's files, and return its folders."""
        try:
            paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
            folders = {path for path in paths if path.is_dir()}
        except OSError as error:
            raise KamtorchError(f"{error.filename}: cannot be listed: {error.strerror}") from None
        for path in (path for path in paths if path not in folders):
            if path.suffix.lower() in CONTAINERS or path.suffix.lower() in FFMPEG_SUFFIXES:
                self.audio.append(path)  # a broken link then fails by name, when it is read
            elif path.exists():
                self.others.append(path)
            else:
                self.skipped[path] = "a link that leads nowhere"
        return sorted(folders)
