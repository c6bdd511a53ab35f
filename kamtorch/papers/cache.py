"""Scores that are kept on disk, so that a stopped experiment resumes."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kamtorch.building import CONF
from kamtorch.datasets.digests import digest, file_digests
from kamtorch.io.stores.archive import read_archive, write_archive
from kamtorch.sweep.source_code import code_digest

_KIND = "paper-scores"
_VERSION = 1

Scores = dict[str, np.ndarray]


class ScoreCache:
    """A folder with one small file for each step of an experiment.

    Args:
        folder: The experiment's output; the files go into its subfolder `scores`.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder / "scores"

    def get(self, inputs: object, compute: Callable[[], Mapping[str, ArrayLike]]) -> Scores:
        """The stored scores of a step, which is computed first if there are none.

        Args:
            inputs: All that decides the scores, as JSON values, with digests in place of audio.
                Our own code and configs count too, without being named.
            compute: Returns the scores by name.
        """
        path = self.folder / f"{digest([inputs, product_digest()])}.npz"
        if not path.is_file():
            scores = {name: np.asarray(values, float) for name, values in compute().items()}
            write_archive(path, _KIND, _VERSION, {}, scores)
        return read_archive(path, _KIND, _VERSION)[1]


@cache
def product_digest() -> str:
    """A digest of kamtorch's code and of every method's settings."""
    return digest([code_digest({}), *file_digests(sorted(CONF.rglob("*.yaml"))).values()])
