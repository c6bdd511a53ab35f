"""`kamtorch paper`: reproduce a paper's tables."""

import sys
from importlib import import_module

from kamtorch.cli.console import DONE, WRONG_CALL, UsageError
from kamtorch.errors import KamtorchError

_PAPERS = ("interference", "shift-invariant", "kernel-additive", "post-smoothing")
_HELP = """\
usage: kamtorch paper NAME [CORPUS] [--quick] [-o DIR] ...

Reproduce a paper's tables and figures, beside its own. CORPUS is the folder corpus that
`kamtorch download DIR --train` builds; --quick needs none. `kamtorch paper NAME --help` has more.

papers:
  interference      Fano Yela et al. 2017, Tables 1 and 2
  shift-invariant   Fano Yela et al. 2018, Table 1
  kernel-additive   Liutkus et al. 2014, Figures 2, 4 to 7 and 9
  post-smoothing    Grais and Erdogan 2012, Tables 1 to 5

examples:
  kamtorch paper interference --quick
  kamtorch paper interference sets/corpus --medleydb MedleyDB
  kamtorch paper kernel-additive --ccmixter ccmixter_corpus
  kamtorch paper post-smoothing sets/corpus --speaker cmu_us_slt_arctic/wav
"""


def main(argv: list[str]) -> int:
    """Hand the arguments to the paper that the first one names."""
    if not argv or argv[0] in ("-h", "--help"):
        print(_HELP, end="", file=sys.stdout if argv else sys.stderr)
        return DONE if argv else WRONG_CALL
    if argv[0] not in _PAPERS:
        raise UsageError(f"unknown paper {argv[0]!r}; give one of {', '.join(_PAPERS)}")
    try:
        import_module(f"kamtorch.papers.{argv[0].replace('-', '_')}.experiment").main(argv[1:])
    except ModuleNotFoundError as error:
        if (library := str(error.name).partition(".")[0]) not in ("mido", "scipy"):
            raise
        raise KamtorchError(f"this paper needs {library}: pip install {library}") from None
    except SystemExit as stop:
        return int(stop.code or 0)
    return DONE
