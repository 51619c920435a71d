from pathlib import Path

import click

from ..errors import RigError
from .shared import PATH, config_argument, config_source, print_facts, progress_bar, set_option, stoppable


@click.command("sweep")
@config_argument
@click.option("--vary", multiple=True, metavar="KEY=A,B,C", help="A key and its values. May be repeated.")
@click.option(
    "--tune",
    multiple=True,
    metavar="NAME=A,B,C",
    help="Give each combination its best of these values, found on other seeds. May be repeated.",
)
@click.option(
    "--repeat",
    type=click.IntRange(1),
    default=1,
    metavar="N",
    help="Runs of each combination, with fresh seeds.",
)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The sweep's folder.")
@set_option
def command(
    config: Path,
    vary: tuple[str, ...],
    tune: tuple[str, ...],
    repeat: int,
    out: Path,
    assignments: tuple[str, ...],
) -> None:
    """Run every combination of some settings. The same command carries on after an interruption."""
    with stoppable("stopped; the same command carries on from here"):
        from ..config.files import parse_variations
        from ..records.folder import REPORT
        from ..records.sweep import RESULTS
        from ..report.sweep import sweep_page
        from ..studies.sweep import Sweep

        tuned = parse_variations(tune, "--tune")
        sweep = Sweep(config_source(config, assignments), parse_variations(vary), repeat, tuned)
        stored = sweep.claim(out)
        for key, value in sweep.kept.items():
            click.echo(f"note: {key} stays {value}, which was its default when this sweep began")
        for note in sweep.notes:
            click.echo(f"note: {note}")
        with progress_bar() as progress:
            sweep.run(stored, lambda done, total: progress(f"{done} of {total} runs", done, total))
        page = sweep_page(stored)
        page.save(out / REPORT)
    click.echo(page.headline)
    print_facts(page.facts)
    for warning in page.warnings:
        click.echo(f"  {warning}")
    click.echo(f"Wrote {out / RESULTS} and {out / REPORT}")
    if not any(member.is_done() for member in stored.members):
        raise RigError(f"no run finished; {out / RESULTS} says why")
