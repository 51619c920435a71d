"""The `ancd` command. Each module parses, calls and prints, and imports what is heavy only when it runs."""

import os
import sys

import click

from ..service.systemd import is_journal
from . import (
    bench,
    check,
    ctl,
    devices,
    export,
    history,
    identify,
    init,
    listen,
    report,
    run,
    sweep,
    top,
    verify,
    view,
)
from .endings import ending


@click.group(
    commands=[
        module.command
        for module in (
            run,
            check,
            init,
            devices,
            listen,
            identify,
            verify,
            ctl,
            top,
            view,
            history,
            report,
            export,
            sweep,
            bench,
        )
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(package_name="ancd")
def ancd() -> None:
    """Active noise control for ducts, on an ordinary sound card or in simulation.

    Start with `ancd init > duct.yaml`, and then `ancd run duct.yaml`.
    """


def main() -> None:
    # Idle BLAS threads spin, and their number would change a simulation's last bits.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    try:
        ancd(prog_name="ancd")
    except Exception as error:
        if os.environ.get("ANCD_TRACEBACK"):
            raise
        message, status = ending(error)
        click.echo(f"{'<3>' * is_journal()}error: {message}", err=True)
        sys.exit(status)
