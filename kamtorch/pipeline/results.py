"""Gather what the patches say about each region into one result for the user."""

from collections.abc import Callable, Iterable, Mapping

from kamtorch.regions import Region, noted

_IDLE = 1.0  # decibels; a repair that lowers the floor by less has done next to nothing
_LEFTOVER = 10.0  # decibels over the surroundings, from which the noise is plainly still there
_MOST_NAMED = 4  # spared microphones in one note

Channels = tuple[int, ...]
#: A patch's channels, and its regions as given and as verified.
Verified = tuple[Channels, Mapping[Region, Region]]


def results_of(
    patches: Iterable[Verified],
    microphones: Iterable[Channels] = (),
    name: Callable[[Channels], str] = str,
) -> dict[Region, Region]:
    """Each region as it was repaired, with the figures of the microphone that gained most.

    Args:
        patches: Each patch's channels and verified regions.
        microphones: All the take's, so that those that were spared can be named.
        name: What the user calls a microphone.
    """
    versions: dict[Region, list[tuple[Channels, Region]]] = {}
    for channels, verified in patches:
        for given, result in verified.items():
            versions.setdefault(given, []).append((channels, result))
    everyone = list(microphones)
    return {given: _result(given, found, everyone, name) for given, found in versions.items()}


def _result(
    given: Region,
    versions: list[tuple[Channels, Region]],
    microphones: list[Channels],
    name: Callable[[Channels], str],
) -> Region:
    results = [result for _, result in versions]
    # What one microphone's check refuses, the others may still have repaired.
    best = max(results, key=lambda x: (x.strength > 0, x.residual is not None, x.reduction or 0))
    for result in results:
        best = noted(best, result.note)
    repaired = {channels for channels, result in versions if result.reduction is not None}
    if not best.strength or not microphones:
        return best
    if (best.reduction or 0) < _IDLE * given.strength:
        return noted(best, "the repair changed next to nothing")
    if best.strength == 1 and (best.residual or 0) > _LEFTOVER:
        best = noted(best, f"the repair leaves {best.residual:.0f} dB over the surroundings")
    if spared := [name(channels) for channels in microphones if channels not in repaired]:
        more = f" and {len(spared) - _MOST_NAMED} more" * (len(spared) > _MOST_NAMED)
        names = ", ".join(spared[:_MOST_NAMED]) + more
        best = noted(best, f"no repair on {names}, where the noise was not found")
    return best
