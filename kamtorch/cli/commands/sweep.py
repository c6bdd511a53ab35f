"""`kamtorch sweep`: evaluate methods on a data set, through Hydra."""

import json
import shlex
import sys
from pathlib import Path

from kamtorch.cli.console import DONE, WRONG_CALL
from kamtorch.cli.hydra_command import run_hydra

_HELP = """\
usage: kamtorch sweep [-m] [KEY=VALUE]...

Evaluate methods on a data set. With -m, every combination of the values that commas
separate is a job. Run a command again to resume it. `kamtorch status` says how far it is,
and `kamtorch table` sums up the results.

settings:
  method=M            a restoring or separating method, or its YAML file; also nothing and oracle
  method=DIR/         instead, what another tool made of the files from export=DIR
  method.PATH=X       any of the method's own settings, such as method.kernel.k=10
  weights=FILE        what kamtorch train wrote for the method
  data=D              the open benchmark: concerts, or synthetic-concerts as its quick form
                      to choose settings: held-back; real noises: live
                      to restore: synthetic (the default), corpus, folders, medleydb
                      to separate: synthetic-songs, songs, musdb, musdb-drums, ccmixter
  data.root=DIR       the data set; data.music=DIR and data.noises=DIR for folders
  data.limit=N        only the first N mixtures
  data.snr=DB         the music's level over the noise's (default: 0)
  regions=R           detected (the default), given, everywhere or example
  stems={S:[A,B]}     the stems of a separating method that make the data's source S
  seed=N              of the mixing (default: 0)
  backend=B           torch (the default) or museval
  output=DIR          where each job gets its folder (default: runs)
  export=DIR          also write the mixtures there, as WAV files
  device=D            auto (the default), cpu, cuda or cuda:N
  batch_size=N        halved if memory runs out (default: 8)
  shards=N shard=I    do the I-th of N shares; -m 'shard=range(N)' does them all
  workers=N           processes that read and mix ahead (default: auto)
  hydra/launcher=L    slurm for a GPU to each job, or submitit_local for all jobs at once
  wait=false          submit to SLURM, and return at once
  hydra/sweeper=optuna
                      search the swept values, as in 'method.kernel.k=range(3,60)'
  objective=METRIC    the figure to tune for (default: mos, sdr_v4 or nsdr, by the data)

options:
  -m, --multirun      sweep
  --cfg job           print every setting and stop
  --config-dir DIR    also look for method/NAME.yaml and data/NAME.yaml here
  --hydra-help        Hydra's other options

examples:
  kamtorch sweep -m method=nothing,v3,oracle data.limit=4 output=out
  kamtorch sweep -m method=v1,v3 method.kernel.k=10,30 data=corpus data.root=DIR output=out
  kamtorch sweep -m method=nothing,default data=concerts data.root=sets/concerts output=out
  kamtorch sweep -m method=vocals,repet data=musdb data.root=DIR output=out
"""


def main(argv: list[str]) -> int:
    """Run the jobs that these overrides describe."""
    if not argv or {"-h", "--help"} & set(argv):
        print(_HELP, end="", file=sys.stdout if argv else sys.stderr)
        return DONE if argv else WRONG_CALL

    from hydra.core.utils import env_override

    from kamtorch.cli.sweep_jobs import SweepSupervisor, run_job, with_tuning_defaults
    from kamtorch.sweep.status import COMMAND

    command = f"cd {shlex.quote(str(Path.cwd()))} && {shlex.join(['kamtorch', 'sweep', *argv])}"
    supervisor = SweepSupervisor()
    with env_override({COMMAND: json.dumps(command)}):
        status = run_hydra("sweep", with_tuning_defaults(argv), run_job, supervisor)
    supervisor.say_unwatched()
    return status
