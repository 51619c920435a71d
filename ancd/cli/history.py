import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError, blaming
from .shared import PATH, print_facts

if TYPE_CHECKING:
    from ..history.reading import Period

_MOST_EVENTS = 40


def _printable(text: str) -> str:
    return "".join(each if each.isprintable() else " " for each in text)


def _print(period: "Period") -> None:
    from ..report import history

    click.echo(_printable(history.headline(period)))
    print_facts(history.facts(period))
    table = history.by_date(period)
    widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
    click.echo(f"\n{table.title}")
    for first, *cells in (table.header, *table.rows):
        click.echo(f"{first:{widths[0]}} {' '.join(map(str.rjust, cells, widths[1:]))}")
    table = history.events(period, _MOST_EVENTS)
    click.echo(f"\n{table.title}" if table.rows else "\nThere were no events.")
    for when, text in table.rows:
        click.echo(f"{when}  {_printable(text)}")


def _write(periods: list["Period"], output: Path) -> None:
    from ..records.ownership import check_named
    from ..report.history import history_csv, history_page
    from ..report.page import save_bytes

    check_named(output)
    if output.suffix.lower() == ".csv":
        save_bytes(output, history_csv(periods).encode(errors="replace"))
    else:
        history_page(periods).save(output)
    click.echo(f"Wrote {output}")


@click.command("history")
@click.argument("folder", type=PATH, required=False)
@click.option(
    "--since", metavar="WHEN", help="Local time, as in '2026-03-17 03:00', or an age such as 1h or 7d."
)
@click.option("--until", metavar="WHEN", help="The same, for the period's end.")
@click.option(
    "-o", "--output", type=PATH, metavar="FILE", help="HTML for a page with plots, CSV, or a picture."
)
def command(folder: Path | None, since: str | None, until: str | None, output: Path | None) -> None:
    """Show what a rig did over days and weeks.

    FOLDER is where its runs are: by default `runs`, or else the service's.
    """
    import sqlite3

    from ..history.database import open_database
    from ..history.local_time import parse_when, shown
    from ..history.reading import find_history, periods

    if output and output.suffix.lower() not in (".html", ".csv", ".png", ".pdf", ".svg"):
        raise InputError(f"-o: {output} is of an unknown kind; end it in .html, .csv, .png, .pdf or .svg")
    now = time.time()
    with blaming("--since"):
        start = None if since is None else parse_when(since, now, is_end=False)
    with blaming("--until"):
        end = None if until is None else parse_when(until, now, is_end=True)
    if start is not None and end is not None and end <= start:
        raise InputError(f"--until: {shown(end)} is not after --since, {shown(start)}; give a later time")
    file = find_history(folder)
    try:
        with closing(open_database(file, to_write=False)) as database:
            if not (found := periods(database, start, end, now)):
                first, last = database.execute("SELECT min(start), max(end) FROM rows").fetchone()
                covered = f"; it runs from {shown(first)} to {shown(last)}" if first else ""
                if output:
                    raise InputError(f"{file}: has nothing from that time to write{covered}")
                click.echo(f"{file} has nothing from that time{covered}.")
            elif output:
                _write(found, output)
            else:
                for number, period in enumerate(found):
                    click.echo("\n" * bool(number), nl=False)
                    _print(period)
    except sqlite3.OperationalError as error:
        raise InputError(f"{file}: cannot be read ({error}); check its permissions, and try again") from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{file}: is damaged ({error}); restore it, or move it away to begin another"
        ) from None
