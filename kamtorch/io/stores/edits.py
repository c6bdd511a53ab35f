"""The file in which `kamtorch review` keeps a user's decisions."""

import json
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from kamtorch.errors import KamtorchError, require_number
from kamtorch.io.atomic import write_text
from kamtorch.io.lists.text import decode
from kamtorch.regions import Region

SUFFIX = ".edits.json"
_FORMAT = "kamtorch edits"
_VERSION = 1
_NUMBERS = ("start", "end", "low", "high", "confidence", "audibility")


class Edit(NamedTuple):
    """An event, whether it is to be repaired, and whether the user has changed or confirmed it."""

    region: Region
    accepted: bool
    touched: bool = False

    @staticmethod
    def of(entry: Any) -> "Edit":
        """Build an edit from its JSON form, which is untrusted input."""
        if not isinstance(entry, dict) or None in (entry.get("start"), entry.get("end")):
            raise KamtorchError("an event must have a start and an end")
        known = {x.name: entry[x.name] for x in fields(Region) if entry.get(x.name) is not None}
        for name in known.keys() & _NUMBERS:
            require_number(f"an event's {name}", known[name], -1e9, 1e9)
        for name in ("accepted", "touched", "doubtful"):
            if entry.get(name) not in (None, True, False):  # the text "false" would count as true
                raise KamtorchError(f"an event's {name} is {entry[name]!r}; give true or false")
        known |= {name: str(known[name]) for name in known.keys() & ("label", "kind", "note")}
        return Edit(Region(**known), bool(entry.get("accepted", True)), bool(entry.get("touched")))

    def as_json(self) -> dict[str, Any]:
        return {**asdict(self.region), "accepted": self.accepted, "touched": self.touched}

    def to_repair(self) -> Region:
        """An event that the user changed or accepted counts as marked, so no check weakens it."""
        if self.touched or self.region.doubtful:
            name = self.region.label or self.region.kind or ""
            return replace(self.region, confidence=None, doubtful=False, label=name, note="")
        return self.region


def accepted_regions(edits: Sequence[Edit]) -> list[Region]:
    """The regions to repair, in order of time."""
    return sorted((edit.to_repair() for edit in edits if edit.accepted), key=tuple)


def save_edits(
    path: Path, edits: Sequence[Edit], seconds: float, written: Sequence[str] = ()
) -> None:
    """Store the edits of a recording of this length, and the `stamp` of each output so far."""
    header = {"format": _FORMAT, "version": _VERSION, "seconds": seconds, "written": list(written)}
    write_text(path, json.dumps(header | {"events": [x.as_json() for x in edits]}, indent=1))


def stamp(output: Path) -> str:
    """A file's name, size and modification time, which show whether it has changed since."""
    status = output.stat()
    return f"{output.name} {status.st_size} {status.st_mtime_ns}"


def load_written(path: Path) -> list[str]:
    """The stamps of the outputs that were written from these edits, if there are any."""
    try:
        return list(map(str, json.loads(decode(path.read_bytes()))["written"]))
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return []


def load_edits(path: Path, seconds: float | None = None) -> list[Edit]:
    """The stored edits, which must be those of a recording of this length, if one is given."""
    try:
        return parse_edits(decode(path.read_bytes()), seconds)
    except KamtorchError as error:
        raise KamtorchError(f"{path}: {error}") from None
    except OSError as error:
        raise KamtorchError(f"{path}: cannot be read: {error.strerror}") from None


def parse_edits(text: str, seconds: float | None = None) -> list[Edit]:
    """As `load_edits`, from the text of the file."""
    try:
        content = json.loads(text)
        if content["format"] != _FORMAT:
            raise KeyError
        if content["version"] > _VERSION:
            raise KamtorchError("it is from a newer kamtorch; upgrade to open it")
        if seconds is not None and not abs(content["seconds"] - seconds) <= 1e-3:
            raise KamtorchError(
                f"it is for a recording of {content['seconds']:.3f} s, not one of {seconds:.3f} s"
            )
        return [Edit.of(entry) for entry in content["events"]]
    except KamtorchError:
        raise
    except json.JSONDecodeError as error:
        cause = f"line {error.lineno} is not valid JSON"
    except (ValueError, KeyError, TypeError, RecursionError):
        cause = "its keys are not theirs"
    raise KamtorchError(f"not the edits of `kamtorch review`, or damaged: {cause}")
