"""Which speaker each channel is meant for, as the bits of WAV's channel mask."""

from typing import NamedTuple

MASK_TAG = "waveformatextensible_channel_mask"  # where FLAC keeps a layout other than its own
#: The layout that FLAC implies for each number of channels.
FLAC_MASKS = {1: 0x4, 2: 0x3, 3: 0x7, 4: 0x33, 5: 0x607, 6: 0x60F, 7: 0x70F, 8: 0x63F}
OGG_MASKS = {**FLAC_MASKS, 5: 0x37, 6: 0x3F}
#: Where Ogg keeps each channel of the order that WAV and FLAC use.
OGG_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 5, 3, 4],
    7: [0, 2, 1, 6, 5, 3, 4],
    8: [0, 2, 1, 7, 5, 6, 3, 4],
}
_NAMES = "FL FR FC LFE BL BR FLC FRC BC SL SR TC TFL TFC TFR TBL TBC TBR".split()  # noqa: SIM905


class Speakers(NamedTuple):
    """A layout. `mask` is 0 if no speakers are assigned, and None if no mask can express it."""

    mask: int | None
    name: str


def from_mask(mask: int) -> Speakers:
    """The layout of a channel mask, named as `FL+FR+LFE`."""
    names = [name for bit, name in enumerate(_NAMES) if mask >> bit & 1]
    return Speakers(mask, "+".join(names) or "no speakers assigned")


def from_names(names: str) -> Speakers:
    """The layout of channels that are named in their order, as `FL+FR+LFE`."""
    bits = [_NAMES.index(name) if name in _NAMES else -1 for name in names.split("+")]
    is_in_order = bits == sorted(set(bits)) and -1 not in bits
    return Speakers(sum(1 << bit for bit in bits) if is_in_order else None, names)
