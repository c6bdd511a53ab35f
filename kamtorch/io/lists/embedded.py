"""The markers of a WAV or AIFF file, as a list."""

from kamtorch.errors import KamtorchError
from kamtorch.io.audio.chunks import Layout
from kamtorch.io.audio.headers import read_header, time_reference
from kamtorch.io.audio.markers import MARKED, read_markers
from kamtorch.io.audio.reading import AudioFile
from kamtorch.io.lists.names import with_named_band
from kamtorch.io.lists.placing import from_session
from kamtorch.regions import Region


def read(layout: Layout, recording: AudioFile | None) -> list[Region]:
    """The markers, moved by the difference of the two time references if both files have one."""
    if layout.form.container not in MARKED:
        raise KamtorchError(f"markers are read from WAV and AIFF, not {layout.form.container}")
    rate = read_header(layout).sample_rate
    if rate <= 0:
        raise KamtorchError("its header states no sample rate, so its markers have no times")
    regions = [
        with_named_band(Region(start / rate, (start + length) / rate, label=name))
        for start, length, name in read_markers(layout)
    ]
    stamp = time_reference(layout)
    return from_session(regions, stamp / rate, recording) if stamp else regions
