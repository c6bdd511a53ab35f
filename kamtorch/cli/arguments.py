"""The commands, their options and their help."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from typing import Any, NoReturn

from kamtorch import __version__
from kamtorch.cli import values
from kamtorch.cli.console import WRONG_CALL, complain
from kamtorch.io.paths import user_path
from kamtorch.regions import KINDS, TOOLS

#: The commands that read their own arguments, in `main(argv)`.
SELF_PARSING = {
    "sweep": "evaluate methods on a data set, with Hydra's overrides",
    "status": "say which jobs of a sweep are done, running or failed",
    "train": "learn the parameters of a method or a network, with Hydra's overrides",
    "table": "summarise the results of a sweep",
    "paper": "reproduce a paper's tables",
}
_FORMATS = ("wav", "aiff", "flac", "ogg", "opus", "mp3")
_EDITORS = ("audacity", "reaper", "audition")
_EXAMPLES = {
    "demo": ["-o demo"],
    "restore": [
        "concert.flac --report",
        "take.wav --at 1:02.5-1:03.2 --at 4:10 -o fixed.wav",
        "take.wav --labels corrected.txt --removed coughs.wav",
        "session/ -o restored/",
        "--linked main.wav spot*.wav --markers",
    ],
    "review": ["concert.flac", "main.wav spot*.wav", "evening/ -o restored/"],
    "detect": ["take.wav > labels.txt", "take.wav --doubtful --list reaper > regions.csv"],
    "separate": [
        "song.flac -o stems",
        "lecture.wav --source speech=speech.npz --source piano=piano.npz",
    ],
    "learn": ["my-phone-rings/ -o phone.npz", '"phone ring"', "speech/ -o speech.npz"],
    "download": ["sets", "sets --train"],
    "check": ["--device cuda -o report.md", "--device cuda v3 vocals"],
}


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain(f"{message} (see `{self.prog} --help`)")
        self.exit(WRONG_CALL)


def build_parser() -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The parser of `kamtorch` itself, and that of each command."""
    parser = _Parser(
        prog="kamtorch",
        description="Find and remove coughs, door slams and other disturbances in music.",
        epilog=_examples("demo", "restore concert.flac --report", "restore --help"),
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"kamtorch {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")

    def command(name: str, summary: str) -> ArgumentParser:
        return subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(*(f"{name} {example}" for example in _EXAMPLES[name])),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation would break when an option is added
        )

    _demo(command("demo", "restore a synthetic piece, and measure the gain"))
    _restore(command("restore", "remove disturbances from recordings, and change nothing else"))
    _review(command("review", "see, hear and correct every event on a page in the browser"))
    _detect(command("detect", "list disturbances, as Audacity labels or for another editor"))
    _separate(command("separate", "split recordings into sources that add up to them"))
    _learn(command("learn", "learn what a sound is like, from examples or from Freesound"))
    _download(command("download", "build the open sets of recordings, resumably"))
    check = command("check", "run the methods, tools and jobs on a device, against the CPU")
    _device(check)
    _output(check, "FILE", "also write the report to this file, as Markdown")
    check.add_argument(
        "--only",
        action="append",
        choices=("methods", "pipeline", "sweep", "training"),
        help="only this part; give it again for a further one",
    )
    check.add_argument("methods", nargs="*", metavar="M", help="only these (default: all)")
    for name, summary in SELF_PARSING.items():
        subparsers.add_parser(name, help=summary)
    return parser, {**subparsers.choices}


def _demo(parser: ArgumentParser) -> None:
    _output(parser, "DIR", "the folder to write to (default: a new kamtorch-demo)")
    _method(parser)
    _device(parser)


def _restore(parser: ArgumentParser) -> None:
    _inputs(parser)
    _output(parser, "FILE|DIR", "where to write (default: NAME-restored.EXT beside each input)")
    _format(parser)
    add = parser.add_argument
    text = "repair here instead of detecting; one time means the event at that time; repeatable"
    add("--at", action="append", type=values.region, metavar="TIME[-TIME]", help=text)
    text = "repair the regions of an editor's list, a WAV's markers, or the edits of `review`"
    add("--labels", type=user_path, metavar="FILE", help=text)
    text = "the share of each disturbance to take out (default: 1)"
    add("--strength", type=values.share, default=1.0, metavar="0..1", help=text)
    tools = ", ".join(tool for tool in TOOLS if tool != "keep")
    text = f"how to repair the regions that name no tool: {tools} (default: auto)"
    add("--tool", type=values.tool, default="auto", metavar="TOOL", help=text)
    add("--removed", type=user_path, metavar="FILE", help="also write what was taken out")
    text = "also write each repair as a Broadcast WAV, and a REAPER project of them"
    add("--patches", type=user_path, metavar="DIR", help=text)
    _takes(parser)
    add("--report", action="store_true", help="write a page to see and hear each repair: NAME.html")
    add("--markers", action="store_true", help="put the events into the output as markers")
    _list(parser, "also write the events beside the output, as a list for")
    text = "the files are microphones of one take, and share their events; the main one first"
    add("--linked", action="store_true", help=text)
    _detection(parser)
    _json(parser)


def _review(parser: ArgumentParser) -> None:
    add = parser.add_argument
    text = "an audio file, the microphones of one take, or a folder with an evening's pieces"
    add("inputs", nargs="+", type=user_path, metavar="IN", help=text)
    text = "the files are an evening's pieces, each with its own events, as a folder's are"
    add("--evening", action="store_true", help=text)
    _output(parser, "FILE|DIR", "where the page writes (default: NAME-restored.EXT beside each)")
    _format(parser)
    add(
        "--labels",
        type=user_path,
        metavar="FILE",
        help="begin with these regions instead of detecting",
    )
    add("--markers", action="store_true", help="put the repaired events into the output as markers")
    text = "on 127.0.0.1 (default: any free one)"
    add("--port", type=values.port, default=0, metavar="N", help=text)
    add("--fresh", action="store_true", help="begin again, and keep earlier edits as a copy")
    add("--no-browser", action="store_true", help="only print the page's address")
    _takes(parser)
    _detection(parser)


def _detect(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=user_path, metavar="IN", help="an audio file")
    parser.add_argument("--doubtful", action="store_true", help="list the doubtful events too")
    _list(parser, "print a list for", "audacity")
    _detection(parser)
    _json(parser)


def _separate(parser: ArgumentParser) -> None:
    _inputs(parser)
    _output(parser, "DIR", "write DIR/NAME/SOURCE.EXT (default: separated)")
    _format(parser)
    _weights(parser)
    add = parser.add_argument
    add(
        "--method",
        metavar="M",
        help="vocals (the default), vocals-paper, hpss, repet, repet-sim, imm, rpca, supervised "
        "(the default with --source), or a YAML file",
    )
    text = "a source and its dictionary from `kamtorch learn`; repeatable"
    add("--source", action="append", type=values.source, metavar="NAME=FILE", help=text)
    _device(parser)
    _json(parser)


def _learn(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "sound",
        metavar="WORD|DIR",
        help="a folder or a file with examples of the sound alone, or a keyword to look up on "
        "Freesound with the key in FREESOUND_API_KEY",
    )
    _output(parser, "FILE", "the dictionary to write; a keyword's is cached as well")
    text = "learn only for restore (interference) or only for separate (source)"
    add("--preset", metavar="NAME", help=text)
    text = "the number of templates (default: the preset's)"
    add("--rank", type=values.count, metavar="N", help=text)
    _device(parser)


def _download(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=user_path, metavar="DIR", help="gets the folders concerts and corpus")
    add("--train", action="store_true", help="also the train splits, and the folder extra")
    add("--server", metavar="URL", help="a mirror that serves URL/OWNER/NAME/COMMIT/PATH")
    text = "leave the files whose origin has vanished out of the sets, instead of failing"
    add("--skip-vanished", action="store_true", help=text)


def _detection(parser: ArgumentParser) -> None:
    _method(parser)
    _weights(parser)
    text = "higher finds more, with more false alarms (default: 0.5)"
    parser.add_argument("--sensitivity", type=values.share, metavar="0..1", help=text)
    sound = parser.add_mutually_exclusive_group()
    sound.add_argument(
        "--interference",
        metavar="WORD|FILE",
        help="for nmf and v1 to v3: cough, door, drop, chair, scream, or a keyword or file from "
        "`kamtorch learn`",
    )
    sound.add_argument(
        "--examples",
        type=user_path,
        metavar="DIR",
        help="as --interference, learned from this folder",
    )
    add = parser.add_argument
    text = "rank the events by earlier decisions; `kamtorch review` also saves its own there"
    add("--profile", type=user_path, metavar="FILE", help=text)
    text = "this noise recurs: also find the others like it; repeatable"
    add("--like", action="append", type=values.region, metavar="TIME-TIME", help=text)
    kinds: dict[str, Any] = {"type": values.kinds, "action": "extend", "metavar": "KIND,..."}
    add("--only", **kinds, help=f"repair only these of {', '.join(KINDS)}")
    add("--keep", **kinds, help="leave these kinds alone, as applause is by default")
    text = "work on these only, counted from 1 across linked files: 1+2,5-8 is a pair and four"
    add("--channels", metavar="LIST", help=text)
    _device(parser)


def _takes(parser: ArgumentParser) -> None:
    text = "other performances, from which the tool borrow takes the same bars"
    files: dict[str, Any] = {"nargs": "+", "action": "extend", "type": user_path, "default": []}
    parser.add_argument("--takes", **files, metavar="REHEARSAL", help=text)


def _list(parser: ArgumentParser, text: str, default: str | None = None) -> None:
    parser.add_argument(
        "--list",
        type=str.lower,
        choices=_EDITORS,
        default=default,
        metavar="EDITOR",
        help=f"{text} {', '.join(_EDITORS[:-1])} or {_EDITORS[-1]}",
    )


def _inputs(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=user_path, metavar="IN", help="audio files or folders"
    )


def _output(parser: ArgumentParser, metavar: str, text: str) -> None:
    # Kept as text, since a Path forgets the slash that marks a folder.
    parser.add_argument("-o", "--output", metavar=metavar, help=text)
    parser.add_argument("--force", action="store_true", help="replace outputs that exist")


def _format(parser: ArgumentParser) -> None:
    text = f"{', '.join(_FORMATS)} (default: as the input, or flac if that is lossy)"
    parser.add_argument("--format", type=str.lower, choices=_FORMATS, metavar="EXT", help=text)


def _method(parser: ArgumentParser) -> None:
    text = "default, evidence, nmf, v1, v2, v3, kam, prop01, prop02, prop03, or a YAML file"
    parser.add_argument("--method", default="default", metavar="M", help=text)


def _weights(parser: ArgumentParser) -> None:
    text = "what kamtorch train wrote for this method; give it again for a further network"
    parser.add_argument("--weights", action="append", metavar="FILE", help=text)


def _device(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--device", metavar="D", help="auto (the default), cpu, cuda, cuda:N or mps"
    )


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def _examples(*calls: str) -> str:
    return "\n  kamtorch ".join(["examples:" if len(calls) > 1 else "example:", *calls])
