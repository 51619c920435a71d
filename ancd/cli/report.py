from pathlib import Path

import click

from ..errors import InputError
from .shared import PATH

_MOST_RUNS = 20
_COMPARISON = Path("comparison.html")
_COLUMN_CM = 8.5


def _write_page(runs: tuple[Path, ...], output: Path | None) -> None:
    from ..records.folder import REPORT, VERIFICATION, StoredRun
    from ..records.ownership import check_named, check_unnamed
    from ..records.sweep import StoredSweep, is_sweep
    from ..report.comparison import comparison_page
    from ..report.page import check_format
    from ..report.run import run_page
    from ..report.sweep import sweep_page
    from ..report.verification import verification_page

    own = runs[0] / REPORT if len(runs) == 1 else None
    if not (output or own):
        check_unnamed(_COMPARISON, '<p class="headline">')
    output = output or own or _COMPARISON
    if not (own and output.resolve() == own.resolve()):
        check_named(output)
    check_format(output)
    if len(runs) > 1:
        page = comparison_page([StoredRun(folder) for folder in runs])
    elif is_sweep(runs[0]):
        page = sweep_page(StoredSweep(runs[0]))
    else:
        page = (verification_page if (runs[0] / VERIFICATION).exists() else run_page)(StoredRun(runs[0]))
    page.save(output)
    click.echo(f"{page.headline}\nWrote {output}")


def _write_figure(
    runs: tuple[Path, ...], output: Path | None, kind: str, width: float, labels: list[str], mse: bool
) -> None:
    from ..records.folder import StoredRun
    from ..records.ownership import check_named
    from ..records.sweep import StoredSweep, is_sweep
    from ..report.page import save_bytes
    from ..report.paper_figure import FORMATS, PaperFigure, subjects_of

    if output is None or output.suffix.lower() not in FORMATS:
        raise InputError(f"--figure needs -o with a file that ends in one of {', '.join(FORMATS)}")
    check_named(output)
    is_one_sweep = len(runs) == 1 and is_sweep(runs[0])
    source = StoredSweep(runs[0]) if is_one_sweep else [StoredRun(folder) for folder in runs]
    subjects = subjects_of(source, labels)
    figure = PaperFigure.of(kind, subjects, as_error=mse)
    save_bytes(output, figure.content(output.suffix.lower(), width))
    if subjects[0].by_decibels:
        click.echo("note: this noise has no variance, so each line is a mean of decibels, not of powers")
    for label in figure.missing:
        click.echo(f"note: {label} has no result to draw")
    click.echo(f"Wrote {output}")


def _write_table(runs: tuple[Path, ...], output: Path, labels: list[str], level: float | None) -> None:
    from ..records.ownership import check_named
    from ..records.sweep import StoredSweep, is_sweep
    from ..report.latex import beyond_pdflatex
    from ..report.page import save_bytes
    from ..report.paper_table import PaperTable

    if len(runs) > 1 or not is_sweep(runs[0]):
        raise InputError(
            f"-o: a table such as {output} needs the folder of one sweep; make one with `ancd sweep`, or add "
            "--figure for a plot's numbers"
        )
    check_named(output)
    table, suffix = PaperTable(StoredSweep(runs[0]), labels, level), output.suffix.lower()
    save_bytes(output, content := table.content(suffix))
    for warning in table.warnings:
        click.echo(f"warning: {warning}")
    if suffix == ".tex" and (letters := beyond_pdflatex(content.decode())):
        click.echo(f"note: pdfLaTeX has no {letters!r}; use LuaLaTeX or XeLaTeX, with a font that has them")
    click.echo(f"Wrote {output}")


@click.command("report")
@click.argument("runs", nargs=-1, required=True, type=PATH, metavar="RUN...")
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="HTML, PDF, SVG or PNG; .tex or .csv for a sweep's table.  "
    "[default: RUN/report.html; for several, comparison.html]",
)
@click.option(
    "--figure",
    type=click.Choice(["learning", "spectrum", "bands"], case_sensitive=False),
    help="Write this one plot, for a paper: as PDF, SVG or PNG, or its numbers as CSV.",
)
@click.option("--width", type=float, metavar="CM", help=f"The figure's.  [default: {_COLUMN_CM}]")
@click.option("--mse", is_flag=True, help="Draw learning curves as mean square error, not attenuation.")
@click.option(
    "--label",
    "labels",
    multiple=True,
    metavar="OLD=NEW",
    help="Rename a line, a row or a part of one. May be repeated.",
)
@click.option("--level", type=float, metavar="DB", help="The attenuation that the table gives the time to.")
def command(
    runs: tuple[Path, ...],
    output: Path | None,
    figure: str | None,
    width: float | None,
    mse: bool,
    labels: tuple[str, ...],
    level: float | None,
) -> None:
    """Draw the report of a run or a sweep again, compare runs, or write a figure or table for a paper."""
    if len(runs) > _MOST_RUNS:
        raise InputError(f"{len(runs)} runs are too many for one page; give at most {_MOST_RUNS}")
    is_table = not figure and output is not None and output.suffix.lower() in (".tex", ".csv")
    for is_wrong, message in (
        (width is not None and not figure, "--width goes with --figure; add that"),
        (width is not None and not 4 <= width <= 50, "--width must be from 4 to 50 cm"),
        (mse and figure != "learning", "--mse goes with --figure learning; add that"),
        (labels and not (figure or is_table), "--label goes with --figure, or -o FILE.tex; add either"),
        (level is not None and not is_table, "--level goes with a table; write -o FILE.tex or FILE.csv"),
        (level is not None and not 0 < level < 300, "--level must be an attenuation over 0 and under 300 dB"),
    ):
        if is_wrong:
            raise InputError(message)
    if figure:
        _write_figure(runs, output, figure, width or _COLUMN_CM, list(labels), mse)
    elif output and is_table:
        _write_table(runs, output, list(labels), level)
    else:
        _write_page(runs, output)
