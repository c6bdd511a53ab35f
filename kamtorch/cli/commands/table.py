"""`kamtorch table`: gather a sweep's results into Markdown, CSV and a plot."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path

from kamtorch.cli.commands.sweep import say_skipped
from kamtorch.cli.console import DONE, as_usage_error, say


def main(argv: list[str]) -> int:
    """Print the table, and write it beside the results."""
    try:
        options = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    from kamtorch.report.plots import plot_intervals
    from kamtorch.sweep import tables
    from kamtorch.sweep.results import write_csv, write_text

    lines = tables.gather(options.results)
    if options.by:
        lines = tables.split_by(lines, options.by)
    with as_usage_error():
        metrics = tables.chosen_metrics(lines, options.metrics and options.metrics.split(","))
    text = tables.summary_markdown(lines, metrics)
    print(text, end="")
    folder = options.output or options.results
    write_text(folder / "table.md", text)
    write_csv(folder / "table.csv", tables.summary_rows(lines))
    panels = {
        metric: {"": {line.title: line.interval(metric) for line in lines}} for metric in metrics
    }
    notes = {metric: {line.title: line.shortfall(metric) for line in lines} for metric in metrics}
    plot_intervals(panels, folder / "table.png", notes=notes)
    say_skipped({path: x for line in lines for path, x in line.job.get("skipped", {}).items()})
    if medians := [metric for metric in metrics if metric.endswith("sdr_v4")]:
        say(f"{', '.join(medians)}: the median over 1 s windows, then over songs")
    say(f"means with 95% intervals -> {folder / 'table'}.md, .csv and .png")
    return DONE


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="kamtorch table",
        description="Summarise the results of a sweep, with 95% confidence intervals.",
        epilog="examples:\n  kamtorch table out\n"
        "  kamtorch table out --by label --metrics segment_nsdr,recall",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("results", type=Path, metavar="OUT", help="the output folder of `kamtorch sweep`")
    add("--metrics", metavar="A,B", help="the columns to show and plot; table.csv has them all")
    add("--by", choices=("label", "recording"), help="a line for each class of noise, or piece")
    add("-o", "--output", type=Path, metavar="DIR", help="where to write (default: OUT)")
    return parser
