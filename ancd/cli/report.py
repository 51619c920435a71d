from pathlib import Path

import click

from ..errors import InputError
from .shared import PATH

_MOST_RUNS = 20
_COMPARISON = Path("comparison.html")


@click.command("report")
@click.argument("runs", nargs=-1, required=True, type=PATH, metavar="RUN...")
@click.option(
    "-o",
    "--output",
    type=PATH,
    metavar="FILE",
    help="HTML, PDF, SVG or PNG.  [default: RUN/report.html; for several, comparison.html]",
)
def command(runs: tuple[Path, ...], output: Path | None) -> None:
    """Draw the report of a run or a sweep again, or compare several runs."""
    from ..records.folder import REPORT, StoredRun
    from ..records.ownership import check_named, check_unnamed
    from ..records.sweep import StoredSweep, is_sweep
    from ..report.comparison import comparison_page
    from ..report.page import check_format
    from ..report.run import run_page
    from ..report.sweep import sweep_page

    if len(runs) > _MOST_RUNS:
        raise InputError(f"{len(runs)} runs are too many for one page; give at most {_MOST_RUNS}")
    own = runs[0] / REPORT if len(runs) == 1 else None
    if not (output or own):
        check_unnamed(_COMPARISON, '<p class="headline">')
    output = output or own or _COMPARISON
    if not (own and output.resolve() == own.resolve()):
        check_named(output)
    check_format(output)
    if len(runs) > 1:
        page = comparison_page([StoredRun(folder) for folder in runs])
    else:
        page = sweep_page(StoredSweep(runs[0])) if is_sweep(runs[0]) else run_page(StoredRun(runs[0]))
    page.save(output)
    click.echo(f"{page.headline}\nWrote {output}")
