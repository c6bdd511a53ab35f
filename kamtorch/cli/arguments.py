"""The commands, their options and their help."""

from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from pathlib import Path
from typing import NoReturn

from kamtorch import __version__
from kamtorch.cli.console import WRONG_CALL, complain
from kamtorch.errors import KamtorchError
from kamtorch.io.times import parse_number, parse_region
from kamtorch.regions import Region

#: The commands that read their own arguments, in `main(argv)`.
SELF_PARSING = {
    "sweep": "evaluate methods on a data set, with Hydra's overrides",
    "table": "summarise the results of a sweep",
}
_FORMATS = ("wav", "aiff", "flac", "ogg", "opus", "mp3")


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

    def command(name: str, summary: str, *examples: str) -> ArgumentParser:
        return subparsers.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog=_examples(*(f"{name} {example}" for example in examples)),
            formatter_class=RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation would break when an option is added
        )

    _demo(command("demo", "restore a synthetic piece, and measure the gain", "-o demo"))
    _restore(
        command(
            "restore",
            "remove disturbances from recordings, and change nothing else",
            "concert.flac --report",
            "take.wav --at 1:02.5-1:03.2 --at 4:10 -o fixed.wav",
            "take.wav --labels corrected.txt --removed coughs.wav",
            "session/ -o restored/",
        )
    )
    _detect(command("detect", "list disturbances as Audacity labels", "take.wav > labels.txt"))
    _separate(
        command(
            "separate",
            "split recordings into sources that add up to them",
            "song.flac -o stems",
            "lecture.wav --source speech=speech.npz --source piano=piano.npz",
        )
    )
    _learn(
        command(
            "learn",
            "learn what a sound is like, from examples or from Freesound",
            "my-phone-rings/ -o phone.npz",
            '"phone ring"',
            "speech/ -o speech.npz",
        )
    )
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
    add(
        "--at",
        action="append",
        type=_region,
        metavar="TIME[-TIME]",
        help="repair here instead of detecting; one time means the event at that time; repeatable",
    )
    add(
        "--labels",
        type=Path,
        metavar="FILE",
        help="repair the regions of an Audacity, REAPER, Audition or start,end list",
    )
    add(
        "--strength",
        type=_share,
        default=1.0,
        metavar="0..1",
        help="the share of each disturbance to take out (default: 1)",
    )
    add("--removed", type=Path, metavar="FILE", help="also write what was taken out")
    add("--report", action="store_true", help="write a page to see and hear each repair: NAME.html")
    _detection(parser)


def _detect(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="IN", help="an audio file")
    _detection(parser)


def _separate(parser: ArgumentParser) -> None:
    _inputs(parser)
    _output(parser, "DIR", "write DIR/NAME/SOURCE.EXT (default: separated)")
    _format(parser)
    parser.add_argument(
        "--method",
        metavar="M",
        help="vocals (the default), vocals-paper, hpss, repet, repet-sim, supervised "
        "(the default with --source), or a YAML file",
    )
    parser.add_argument(
        "--source",
        action="append",
        type=_source,
        metavar="NAME=FILE",
        help="a source and its dictionary from `kamtorch learn`; repeatable",
    )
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
    add(
        "--preset",
        metavar="NAME",
        help="learn only for restore (interference) or only for separate (source)",
    )
    add("--rank", type=_count, metavar="N", help="the number of templates (default: the preset's)")
    _device(parser)


def _detection(parser: ArgumentParser) -> None:
    _method(parser)
    parser.add_argument(
        "--sensitivity",
        type=_share,
        metavar="0..1",
        help="higher finds more, with more false alarms (default: 0.5)",
    )
    sound = parser.add_mutually_exclusive_group()
    sound.add_argument(
        "--interference",
        metavar="WORD|FILE",
        help="for nmf and v1 to v3: cough, door, drop, chair, scream, or a keyword or file from "
        "`kamtorch learn`",
    )
    sound.add_argument(
        "--examples", type=Path, metavar="DIR", help="as --interference, learned from this folder"
    )
    _device(parser)
    _json(parser)


def _inputs(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="audio files or folders")


def _output(parser: ArgumentParser, metavar: str, text: str) -> None:
    # Kept as text, since a Path forgets the slash that marks a folder.
    parser.add_argument("-o", "--output", metavar=metavar, help=text)
    parser.add_argument("--force", action="store_true", help="replace outputs that exist")


def _format(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=_FORMATS,
        metavar="EXT",
        help=f"{', '.join(_FORMATS)} (default: as the input, or flac if that is lossy)",
    )


def _method(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        default="default",
        metavar="M",
        help="default, nmf, v1, v2, v3, kam, prop01, prop02, prop03, or a YAML file",
    )


def _device(parser: ArgumentParser) -> None:
    parser.add_argument("--device", metavar="D", help="auto (the default), cpu, cuda or cuda:N")


def _json(parser: ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def _examples(*calls: str) -> str:
    return "\n  kamtorch ".join(["examples:" if len(calls) > 1 else "example:", *calls])


def _region(text: str) -> Region:
    try:
        return parse_region(text)
    except KamtorchError as error:
        raise ArgumentTypeError(str(error)) from None


def _share(text: str) -> float:
    share = parse_number(text)
    if share is None or not 0 <= share <= 1:
        raise ArgumentTypeError(f"{text!r} is not a number from 0 to 1")
    return share


def _count(text: str) -> int:
    if not text.isdecimal() or not 1 <= int(text) <= 4096:
        raise ArgumentTypeError(f"{text!r} is not a whole number from 1 to 4096")
    return int(text)


def _source(text: str) -> tuple[str, str]:
    name, _, file = text.partition("=")
    if not name or not file:
        raise ArgumentTypeError(f"{text!r} is not NAME=FILE, such as piano=piano.npz")
    return name, file
