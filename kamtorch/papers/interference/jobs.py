"""Run groups of the sweep's jobs on MedleyDB's stems, the corpus's music, or synthetic tunes."""

import argparse
from collections.abc import Mapping, Sequence

from hydra import compose, initialize_config_dir

from kamtorch.building import CONF
from kamtorch.errors import KamtorchError
from kamtorch.progress import progress_bar
from kamtorch.sweep.jobs import Job
from kamtorch.sweep.runner import Run
from kamtorch.sweep.tables import Line

# Of the corpus: 15 training pieces with one class of noise each, and all 25 test pieces with two
# each. More pieces narrow an interval faster than more noises on the same pieces do.
_MIXTURES = {"train": 15, "test": 50}
_CORPUS = ("data=corpus", "data.kinds=[solo,ensemble,varied]")
_CORPUS_RATE = (
    16_000  # hertz. The paper names no rate, and 44.1 kHz takes nearly three times as long
)
_QUICK = ("data.limit=2", "data.seconds=2", "data.sample_rate=8000")

Overrides = Sequence[str]  # of a sweep; the first names the method


def run[Name](
    options: argparse.Namespace, split: str, level: int, runs: Mapping[Name, Overrides]
) -> dict[Name, Line]:
    """Score several methods on the same mixtures. Those with the same NMF fit it once.

    Args:
        options: The command's.
        split: `train` or `test`.
        level: Decibels of the noise over the music.
        runs: Each method's overrides. Equal ones are run once.
    """
    data = ["data=synthetic"]
    folders = {"root": options.corpus} if options.corpus else {}
    if split == "test" and options.medleydb:  # the settings are chosen on other music
        data, folders = ["data=medleydb"], {"root": options.medleydb, "noises": options.corpus}
    elif options.corpus:
        data = [*_CORPUS, f"data.limit={_MIXTURES[split]}", f"data.sample_rate={_CORPUS_RATE}"]
    if split == "test" and level < 0 and options.quiet_limit:
        data.append(f"data.limit={options.quiet_limit}")
    shared = [*data, f"data.split={split}", f"data.snr={-level}", *_QUICK * options.quick]
    jobs = {}
    with initialize_config_dir(str(CONF.resolve()), version_base="1.3"):
        for overrides in dict.fromkeys(map(tuple, runs.values())):
            config = compose("sweep", [*shared, *overrides])
            config.output, config.device = str(options.output / split), options.device
            config.batch_size = options.batch_size
            config.data.update({key: str(path) for key, path in folders.items()})
            method = overrides[0].removeprefix("method=")
            jobs[overrides] = Job.of(config, method, [*shared, *overrides])
    with progress_bar(f"{split}, {level} dB") as progress:
        finished = Run(list(jobs.values())).finish(progress)
    lines = {}
    for overrides, results in zip(jobs, finished, strict=True):
        if results.failures:
            raise KamtorchError(f"some mixtures failed; see {results.folder / 'failures.csv'}")
        rows = [results.rows[key] for key in sorted(results.rows)]
        lines[overrides] = Line({}, len(rows), rows)
    return {name: lines[tuple(overrides)] for name, overrides in runs.items()}
