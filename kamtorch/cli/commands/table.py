"""`kamtorch table`: gather a sweep's results into Markdown, CSV, LaTeX and a plot."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from pathlib import Path

from kamtorch.cli.console import DONE, as_usage_error, say


def main(argv: list[str]) -> int:
    """Print the table, and write it beside the results."""
    try:
        options = _parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    from kamtorch.cli.sweep_jobs import say_skipped
    from kamtorch.io.atomic import write_text
    from kamtorch.report.plots import plot_intervals
    from kamtorch.sweep import summaries, tables
    from kamtorch.sweep.comparisons import compare
    from kamtorch.sweep.files import write_csv

    lines = tables.gather(options.results.expanduser(), pool_seeds=options.by != "seed")
    if options.by in ("label", "recording"):
        lines = tables.split_by(lines, options.by)
    with as_usage_error():
        metrics = tables.chosen_metrics(lines, options.metrics and options.metrics.split(","))
        differences = (
            compare(lines, options.against, metrics) if options.against else [{}] * len(lines)
        )
    text = summaries.summary_markdown(lines, metrics, differences)
    print(text, end="")
    folder = (options.output or options.results).expanduser()
    write_text(folder / "table.md", text)
    write_text(folder / "table.tex", summaries.summary_latex(lines, metrics, differences))
    write_csv(folder / "table.csv", summaries.summary_rows(lines, differences))
    panels = {
        metric: {"": {line.title: line.interval(metric) for line in lines}} for metric in metrics
    }
    notes = {metric: {line.title: line.shortfall(metric) for line in lines} for metric in metrics}
    plot_intervals(panels, folder / "table.png", notes=notes)
    say_skipped({path: x for line in lines for path, x in line.job.get("skipped", {}).items()})
    if medians := [metric for metric in metrics if metric.endswith("sdr_v4")]:
        say(f"{', '.join(medians)}: the median over 1 s windows, then over songs")
    if (seeds := max(len(line.pooled) for line in lines)) > 1:
        say(f"up to {seeds} seeds are pooled in a line; --by seed keeps them apart")
    if options.against:
        say(f"diff: the mean of paired differences from {options.against}; p is Holm-corrected")
    say(f"means with 95% intervals -> {folder / 'table'}.md, .csv, .tex and .png")
    return DONE


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="kamtorch table",
        description="Summarise the results of a sweep, with 95% confidence intervals.",
        epilog="examples:\n  kamtorch table out\n"
        "  kamtorch table out --against v3 --metrics nsdr\n"
        "  kamtorch table out --by label --metrics segment_nsdr,recall",
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("results", type=Path, metavar="OUT", help="the output folder of `kamtorch sweep`")
    add("--metrics", metavar="A,B", help="the columns to show and plot; table.csv has them all")
    add(
        "--by",
        choices=("label", "recording", "seed"),
        help="a line for each class of noise, piece or seed",
    )
    add("--against", metavar="METHOD", help="add each line's paired differences from this method")
    add("-o", "--output", type=Path, metavar="DIR", help="where to write (default: OUT)")
    return parser
