"""`kamtorch train`: learn the parameters of a method or a network, through Hydra and Lightning."""

import math
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kamtorch.cli.console import DONE, WRONG_CALL, UsageError, as_usage_error, say
from kamtorch.cli.hydra_command import method_name, require_multirun, run_hydra
from kamtorch.errors import KamtorchError

if TYPE_CHECKING:
    from omegaconf import DictConfig

_HELP = """\
usage: kamtorch train [-m] [KEY=VALUE]...

Train a method on a data set, or one of the default method's networks on your own recordings.
The output gets weights.npz, and method.yaml, which is the method with those weights.
Run a command again to resume it. With -m, every combination of the values that commas
separate is a run.

to train a method:
  method=M            a restoring or separating method, or its YAML file
  learn=[A,B]         its parts to train, such as kernel, decomposition.dictionary or
                      mask.exponent (default: its parameters, or else its settings)
  data=D              as in kamtorch sweep, but with the split train (default: synthetic)
  loss=L              sdr (the default) or perceptual
  batch_size=N        excerpts in a step of each process (default: 4)
  excerpt=SECONDS     their length (default: 8)
  validation.share=X  of the recordings, which are held back (default: 0.125)

to train a network:
  task=T              floor-detector, distillation, levelling, detector or repair
  music=DIR noises=DIR
                      your recordings, with a subfolder for each class of noise
  corpora=[DIR,...]   also, or instead, the sets of kamtorch download --train

for both:
  output=DIR          (default: runs/training/NAME)
  weights=FILE        start from these
  steps=N rate=X      how long and how fast to learn
  validation.every=N  steps between validations, and between checkpoints
  patience=N          stop after so many validations without a better one; null never does
  logger=L            csv (the default), tensorboard, mlflow or wandb
  device=D            auto (the default), cpu, cuda or cuda:N
  processes=N         on this machine, each with a GPU; srun and torchrun need no setting
  workers=N           processes that read and mix ahead (default: 0)

options:
  -m, --multirun      sweep
  --cfg job           print every setting and stop
  --config-dir DIR    also look for method/, data/, task/ and loss/ here

examples:
  kamtorch train method=v3 'learn=[kernel,mask]' data.sample_rate=8000 steps=20 output=out
  kamtorch train task=learned-v3 data.root=sets/corpus output=out
  kamtorch train task=levelling music=DIR noises=DIR weights=levelling output=out
  kamtorch restore take.wav --method out/method.yaml
"""


def main(argv: list[str]) -> int:
    """Run the training that these overrides describe."""
    if not argv or {"-h", "--help"} & set(argv):
        print(_HELP, end="", file=sys.stdout if argv else sys.stderr)
        return DONE if argv else WRONG_CALL
    if find_spec("lightning") is None:
        import torch

        raise KamtorchError(
            "training needs Lightning; this installs it and keeps your torch: "
            f"pip install 'kamtorch[train]' torch=={torch.__version__}"
        )
    return run_hydra("train", argv, _run_job)


def _run_job(composed: "DictConfig") -> float:
    """Run one job, here or on a cluster's node. A tuner gets its validation loss."""
    from hydra.core.hydra_config import HydraConfig

    from kamtorch.sweep.launching import enter_task
    from kamtorch.training.processes import own_place
    from kamtorch.training.run import check_settings, train

    hydra: Any = HydraConfig.get()
    require_multirun(hydra)
    if hydra.mode.name == "MULTIRUN" and "submitit" in hydra.launcher._target_:
        enter_task()
    with as_usage_error():
        config = _plain(composed, hydra)
        check_settings(config)
    trained = train(config, say)
    if own_place().environment.global_rank() == 0:
        loss = "" if math.isnan(trained.loss) else f", with a validation loss of {trained.loss:.4f}"
        say(f"kept step {trained.step}{loss} -> {trained.weights}, {trained.method}")
    return trained.loss


def _plain(composed: "DictConfig", hydra: Any) -> dict[str, Any]:
    """The settings as plain values. The method keeps its `${...}`, which `load` fills in."""
    from omegaconf import OmegaConf

    from kamtorch.datasets.digests import digest
    from kamtorch.training.files import EXECUTION

    root: Any = OmegaConf.create(OmegaConf.to_container(composed))
    method: Any = OmegaConf.to_container(root.pop("method"))
    named = Path(method_name(hydra.runtime.choices["method"]))
    root.name = root.name or named.stem.replace("${", "")
    root.output = os.path.expanduser(str(root.output)).replace("${", r"\${")  # noqa: PTH111
    if missing := sorted(OmegaConf.missing_keys(root)):
        raise UsageError(f"{missing[0]} is not set; add {missing[0]}=... to the command")
    if "data" in root and root.data.get("split") == "test":
        if not any(x.lstrip("+").startswith("data.split=") for x in hydra.overrides.task):
            root.data.split = "train"
        else:
            say("warning: training on the test split makes its figures too good")
    if hydra.mode.name == "MULTIRUN":  # a folder for each job, which it finds again
        settings = {key: root[key] for key in root if key not in EXECUTION}
        root.output += f"/{root.name}-{digest([method, str(settings)])[:10]}"
    config: Any = OmegaConf.to_container(root, resolve=True)
    own = Path(config["output"], "method.yaml")
    if own.exists() and named.exists() and own.samefile(named):
        raise UsageError(f"{own}: is an input of this run; give another output")
    return config | {"method": method}
