"""Keep the import paths and `_target_`s of modules that have moved since they were released."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType


def _moved(old_package: str, new_package: str, modules: str) -> dict[str, str]:
    """The paths of modules that changed their package and kept their names."""
    return {f"{old_package}.{name}": f"{new_package}.{name}" for name in modules.split()}


#: Each old module, and the modules that now hold its names, separated by spaces.
MOVED = {
    **_moved("api", "building", "configs loading"),
    "api.excerpts": "inference.excerpts",
    "api.marks": "pipeline.shaping",
    "api.recordings": "recordings",
    "api.inputs": "building.context inference.checks",
    # cli
    **_moved("cli", "cli.commands", "check demo detect download learn paper restore review"),
    **_moved("cli", "cli.commands", "separate sweep table"),
    "cli.finder": "cli.method",
    "cli.outputs": "io.outputs",
    # evaluation
    **_moved("evaluation", "datasets", "clips concerts listing medleydb_layout mixtures"),
    **_moved("evaluation", "datasets", "batches digests open_sets recital synthetic"),
    **_moved("evaluation", "metrics", "intervals museval_backend perception"),
    **_moved("evaluation", "sweep", "concert_scoring estimates jobs launching"),
    **_moved("evaluation", "sweep", "loading other_tools results runner scoring source_code"),
    "evaluation.contestants": "sweep.estimates",
    "evaluation.datasets": "datasets.layouts",
    "evaluation.metrics": "metrics.ratios",
    "evaluation.tables": "sweep.tables",
    "mixing": "datasets.mixing",
    **_moved("mixing", "datasets.mixing", "codecs mixer rooms"),
    # inference
    **_moved("inference", "pipeline", "shaping take tracks"),
    "inference.marks": "pipeline.shaping",
    "inference.microphones": "pipeline.channels",
    "inference.outcomes": "pipeline.events",
    "inference.recordings": "recordings",
    "inference.streaming": "pipeline.writing",
    # io
    **_moved("io", "io.audio", "chunk_editing chunks damage decoding description encodings ffmpeg"),
    **_moved("io", "io.audio", "flac headers joined markers pcm speakers tags writing"),
    **_moved("io", "io.lists", "labels timecode times"),
    **_moved("io", "io.remote", "freesound origins"),
    **_moved("io", "io.stores", "archive dictionaries edits keywords weights"),
    "io.carrying": "io.audio.metadata",
    # ops
    **{f"ops.{x}_cpu": f"ops.cpu.{x}" for x in ("median", "nmf", "tiles", "vectors")},
    "ops.cuda_median": "ops.cuda.median",
    "ops.host": "ops.blocks ops.readback",
    "ops.nmf_variants": "ops.nmf",
    "ops.operators": "ops.cpu.operators",
    "ops.periods": "ops.correlations",
    "ops.stencils": "ops.median",
    "ops.tracking": "ops.viterbi",
    "ops.threads": "ops.cpu.threads",
    "ops.triton_median": "ops.cuda.median_kernel",
    # review
    "review.desk": "review.session",
    # stages
    "methods.analysis": "stages.analysis",
    **_moved("stages", "stages.factorisation", "decomposition dictionary nmf"),
    **_moved("stages", "stages.neighbours", "estimators kernels regression shift_kernels soft"),
    **_moved("stages", "stages.separation", "backfitting masks melody smoothers source_models"),
    **_moved("stages", "stages.transforms", "cqt front_ends pooling stft transform"),
    **_moved("stages.concert", "stages.detection", "cues style"),
    **_moved("stages.concert", "stages.repair.learned", "levelling surroundings"),
    **_moved("stages.learned", "stages.features", "bands matches recurrence rows"),
    **_moved("stages.learned", "stages.repair.learned", "evidence phase"),
    "stages.concert.checks": "stages.repair.checks",
    "stages.concert.detector": "stages.detection.floor",
    "stages.concert.outline": "stages.survey.repeats",
    "stages.learned.detector": "stages.detection.learned",
    "stages.learned.network": "stages.network",
    "stages.learned.novelty": "stages.detection.novelty",
    "stages.learned.repair": "stages.repair.learned.masking",
    "stages.wiener": "stages.separation.wiener",
}
_PACKAGES = ("evaluation", "mixing", "stages.concert", "stages.learned")  # that no longer exist


class _OldPaths(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, inside = name.partition(".")
        is_old = package == "kamtorch" and (inside in MOVED or inside in _PACKAGES)
        return ModuleSpec(name, self, is_package=inside in _PACKAGES) if is_old else None

    def exec_module(self, module: ModuleType) -> None:
        inside = module.__name__.partition(".")[2]
        homes = [import_module(f"kamtorch.{new}") for new in MOVED.get(inside, "").split()]
        if len(homes) == 1 and inside not in _PACKAGES:
            # The same module under both names, so that patching one patches the other.
            sys.modules[module.__name__] = homes[0]
            return
        for names in map(vars, homes):
            vars(module).update({name: names[name] for name in names if not name.startswith("_")})


sys.meta_path.append(_OldPaths())
