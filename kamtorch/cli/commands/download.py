"""`kamtorch download`: build the open sets of recordings from their origins."""

from argparse import Namespace

from kamtorch.cli.console import DONE, FAILED, UsageError, complain, counted, progress_bar, say
from kamtorch.datasets.open_sets import make_files, start_set
from kamtorch.io.credits import SPLITS
from kamtorch.io.remote.origins import SERVER, UnreachableError

_MOST_FAILURES = 10  # in a row, before the server is given up


def run(options: Namespace) -> int:
    """Make each file that is not there yet."""
    server = options.server or SERVER
    if not server.startswith(("https://", "http://")):
        raise UsageError(f"--server is {server!r}; give an address that starts with https://")
    failures = in_a_row = 0
    for name in ("concerts", "corpus", *["extra"] * options.train):
        folder = options.folder / name
        rows = start_set(name, folder, SPLITS if options.train else ["test"])
        with progress_bar(name) as progress:
            for done, (file, failure) in enumerate(make_files(rows, folder, server), 1):
                progress(done / len(rows))
                in_a_row = in_a_row + 1 if isinstance(failure, UnreachableError) else 0
                if failure:
                    failures += 1
                    complain(f"{file}: {failure}")
                if in_a_row == _MOST_FAILURES:
                    say("stopped, since nothing arrives; run this again to go on")
                    return FAILED
        made = sum((folder / row["file"]).exists() for row in rows)
        say(f"{name}: {counted(made, 'new file')} -> {folder}")
    if failures:
        say(f"{counted(failures, 'file')} missing; run this again to try those alone")
        return FAILED
    say("each credits.csv gives the licences; some forbid commercial use")
    return DONE
