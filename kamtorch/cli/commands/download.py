"""`kamtorch download`: build the open sets of recordings from their origins."""

import shutil
from argparse import Namespace
from collections import Counter

from kamtorch.cli.console import DONE, FAILED, UsageError, complain, counted, progress_bar, say
from kamtorch.datasets.open_sets import make_files, start_set
from kamtorch.io.credits import SPLITS
from kamtorch.io.remote.origins import Downloader, RateLimitError, UnreachableError, VanishedError

_MOST_FAILURES = 10  # in a row, before the server is given up
_ORIGINS = ".origins"  # holds the downloads, which the sets share, until every file is cut


def run(options: Namespace) -> int:
    """Make each file that is not there yet."""
    if options.server and not options.server.startswith(("https://", "http://")):
        raise UsageError(f"--server is {options.server!r}; give an address with https://")
    downloader = Downloader(options.folder / _ORIGINS, options.server)
    splits = SPLITS if options.train else ["test"]
    vanished: Counter[str] = Counter()
    failures = in_a_row = 0
    for name in ("concerts", "corpus", *["extra"] * options.train):
        folder, gone = options.folder / name, set()
        rows = start_set(name, folder, splits)
        with progress_bar(name) as progress:
            for done, (file, failure) in enumerate(make_files(rows, folder, downloader), 1):
                progress(done / len(rows))
                in_a_row = in_a_row + 1 if isinstance(failure, UnreachableError) else 0
                if isinstance(failure, RateLimitError):
                    complain(f"{failure}, then run this again to go on")
                    return FAILED
                if isinstance(failure, VanishedError):
                    gone.add(file)
                    vanished[failure.repository] += 1
                elif failure:
                    failures += 1
                if failure and not (file in gone and options.skip_vanished):
                    complain(f"{file}: {failure}")
                if in_a_row == _MOST_FAILURES:
                    say("stopped, since nothing arrives; run this again to go on")
                    return FAILED
        if gone and options.skip_vanished:
            start_set(name, folder, splits, without=gone)
        made = sum((folder / row["file"]).exists() for row in rows)
        say(f"{name}: {counted(made, 'new file')} -> {folder}")
    if failures:
        say(f"{counted(failures, 'file')} failed; run this again to try those alone")
    else:
        shutil.rmtree(downloader.folder, ignore_errors=True)
    say("each credits.csv gives the licences; some forbid commercial use")
    for repository, count in vanished.items():
        say(f"the origin {repository} has vanished, and with it {counted(count, 'file')}")
    if vanished and options.skip_vanished:
        say("warning: the sets lack those files, so figures on them differ from the manual's")
    elif vanished:
        say("name a mirror with --server, or add --skip-vanished to use the sets without them")
    return FAILED if failures or (vanished and not options.skip_vanished) else DONE
