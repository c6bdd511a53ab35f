"""The file in which `kamtorch review` keeps a user's decisions."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

from kamtorch.errors import KamtorchError, require_choice, require_number
from kamtorch.io.atomic import write_text
from kamtorch.io.text import decode
from kamtorch.regions import Region, checked_tool

SUFFIX = ".edits.json"
_FORMAT = "kamtorch edits"
_VERSION = 2
_NUMBERS = ("start", "end", "low", "high", "confidence", "audibility", "reduction", "residual")
#: A deleted event stays in the file, so that it is not proposed again.
STATES = ("undecided", "accepted", "rejected", "deleted")
#: Who put an event in its state. "bulk" is the user, deciding all the rest in one step.
AUTHORS = ("detector", "profile", "user", "bulk")


class Edit(NamedTuple):
    """An event and what is decided about it. Only an accepted event is repaired."""

    region: Region
    state: str = "accepted"  # one of `STATES`
    by: str = "user"  # one of `AUTHORS`
    touched: bool = False  # the user has set the strength, so no check weakens the repair
    chosen_tool: str = ""  # what `auto` last chose; only shown, since each repair chooses again

    @staticmethod
    def of(entry: Any) -> "Edit":
        """Build an edit from its JSON form of either version, which is untrusted input."""
        if not isinstance(entry, dict) or None in (entry.get("start"), entry.get("end")):
            raise KamtorchError("an event must have a start and an end")
        known = {x.name: entry[x.name] for x in fields(Region) if entry.get(x.name) is not None}
        for name in known.keys() & _NUMBERS:
            require_number(f"an event's {name}", known[name], -1e9, 1e9)
        for name in ("accepted", "touched", "doubtful"):
            if entry.get(name) not in (None, True, False):  # the text "false" would count as true
                raise KamtorchError(f"an event's {name} is {entry[name]!r}; give true or false")
        known |= {name: str(known[name]) for name in known.keys() & ("label", "kind", "note")}
        region, touched = Region(**known), bool(entry.get("touched"))
        if "state" not in entry:
            return _of_version_1(region, bool(entry.get("accepted", True)), touched)
        state = require_choice("an event's state", entry["state"], *STATES)
        by = require_choice("an event's `by`", entry.get("by", "user"), *AUTHORS)
        chosen = entry.get("chosen_tool") or ""
        return Edit(region, state, by, touched, chosen and checked_tool(chosen))

    @staticmethod
    def proposed(event: Region, state: str, by: str) -> "Edit":
        """An edit for a detected event. Its tool stays `auto`, so that a move chooses again."""
        chosen = "" if event.tool == "auto" else event.tool
        return Edit(replace(event, tool="auto"), state, by, chosen_tool=chosen)

    @property
    def accepted(self) -> bool:
        return self.state == "accepted"

    @property
    def is_users(self) -> bool:
        """Whether the user has decided, drawn or changed it."""
        return self.by in ("user", "bulk")

    def as_json(self) -> dict[str, Any]:
        facts = self._asdict()
        return {**asdict(facts.pop("region")), **facts}

    def to_repair(self) -> Region:
        """A touched event, or a doubtful one that was accepted, counts as marked by the user."""
        if self.touched or self.region.doubtful:
            name = self.region.label or self.region.kind or ""
            return replace(self.region, confidence=None, doubtful=False, label=name, note="")
        return self.region


def _of_version_1(region: Region, accepted: bool, touched: bool) -> Edit:
    """Version 1 did not record whether the user had confirmed an event as it was proposed.

    So a doubtful one is undecided, and a sure one stays accepted but teaches no profile.
    """
    is_as_proposed = not touched and accepted != region.doubtful
    if is_as_proposed and not accepted:
        return Edit(region, "undecided", "detector")
    by = "bulk" if is_as_proposed and region.confidence is not None else "user"
    return Edit(region, "accepted" if accepted else "rejected", by, touched)


def accepted_regions(edits: Iterable[Edit]) -> list[Region]:
    """The regions to repair, in order of time."""
    return sorted((edit.to_repair() for edit in edits if edit.accepted), key=tuple)


def save_edits(
    path: Path, edits: Iterable[Edit], seconds: float, written: Mapping[str, str] | None = None
) -> None:
    """Store the edits of a recording of this length. `written` is as `load_written` gives it."""
    header = {"format": _FORMAT, "version": _VERSION, "seconds": seconds, "written": written or {}}
    write_text(path, json.dumps(header | {"events": [x.as_json() for x in edits]}, indent=1))


def stamp(output: Path) -> str:
    """A file's name, size and modification time, which show whether it has changed since."""
    status = output.stat()
    return f"{output.name} {status.st_size} {status.st_mtime_ns}"


def load_written(path: Path) -> dict[str, str]:
    """The `stamp` of each output that the page wrote, and a digest of the repairs in it.

    Version 1 kept no digests, so they are empty.
    """
    try:
        written = json.loads(decode(path.read_bytes()))["written"]
        return written if isinstance(written, dict) else dict.fromkeys(map(str, written), "")
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return {}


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
