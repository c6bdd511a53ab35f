"""The demo's concert: a short piano piece in a hall, with a cough, a door and dropped keys."""

import numpy as np

from kamtorch.datasets.recital import RATE as RATE
from kamtorch.datasets.recital import add, cough, door, in_hall, keys, piece


def concert(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The music and the disturbances, each `(2, samples)`."""
    random = np.random.default_rng(seed)
    music = in_hall(piece(random), random, wet=0.35)
    music *= 0.06 / music.std()
    noises = np.zeros_like(music)
    for time, pan, level, sound in (
        (3.1, -0.4, 0.09, cough(random)),
        (8.0, 0.5, 0.12, door(random)),
        (13.5, 0.2, 0.06, keys(random)),
    ):
        add(noises, sound * level / sound.std(), time, pan)
    music += 1e-4 * random.standard_normal(music.shape)  # the microphones' hiss
    noises = in_hall(noises, random, wet=0.25)
    headroom = 0.8 / abs(music + noises).max()
    return music * headroom, noises * headroom
