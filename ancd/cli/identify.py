import os
from pathlib import Path

import click

from ..errors import InputError
from .shared import PATH, config_argument, config_source, print_facts, progress_bar, set_option, stoppable


def _check_writable(file: Path) -> None:
    from ..records.ownership import check_named, check_unnamed

    if file.suffix != ".npz" or file.is_dir():
        raise InputError(f"-o: {file} must be a file that ends in .npz; rename it")
    if not file.parent.is_dir() or not os.access(file.parent, os.W_OK):
        raise InputError(f"-o: cannot write in {file.parent}; make that folder, or name another")
    check_named(file)
    check_unnamed(file.with_suffix(".html"), '<p class="headline">Verdict: ')


@click.command("identify")
@config_argument
@click.option("-o", "--output", type=PATH, required=True, metavar="MODEL.npz", help="The model to write.")
@set_option
def command(config: Path, output: Path, assignments: tuple[str, ...]) -> None:
    """Measure the rig, say whether it can work, and store its model."""
    with stoppable("stopped; no model was written"):
        from ..experiment.loading import load_experiment
        from ..measuring.measurement import measure_rig
        from ..report.identification import identification_page

        experiment = load_experiment(config_source(config, assignments), to_measure=True)
        _check_writable(output)
        with progress_bar() as progress:
            measurement = measure_rig(experiment, progress)
    measurement.model.save(output)
    page = identification_page(experiment, measurement)
    page.save(output.with_suffix(".html"))
    click.echo(page.headline)
    print_facts(page.facts | {"Model": str(output), "Report": str(output.with_suffix(".html"))})
    for warning in measurement.warnings:
        click.echo(f"warning: {warning}")
