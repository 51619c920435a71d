import signal
from pathlib import Path

import click

from ..errors import InputError
from .shared import PATH, config_argument, config_source, print_facts, set_option, socket_option, stoppable


@click.command("verify")
@config_argument
@click.option("--cycles", type=click.IntRange(2, 100), default=5, show_default=True, help="Of off and on.")
@click.option(
    "--seconds",
    type=click.FloatRange(1, 120),
    default=5,
    show_default=True,
    help="Measured with control off in each cycle, and as many with it on.",
)
@click.option(
    "--settle",
    type=click.FloatRange(1, 3600),
    default=10,
    show_default=True,
    help="Seconds for control to converge before the first cycle.",
)
@click.option("--out", type=PATH, required=True, metavar="DIR", help="The folder for the results.")
@set_option
@socket_option
@click.option("--quiet", is_flag=True, help="Log to log.jsonl alone, and not to stderr too.")
def command(
    config: Path,
    cycles: int,
    seconds: float,
    settle: float,
    out: Path,
    assignments: tuple[str, ...],
    socket: Path | None,
    quiet: bool,
) -> None:
    """Switch control off and on, and give the insertion loss in bands and dB(A)."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with stoppable("stopped before the run began"):
        from ..records.folder import BANDS, REPORT, StoredRun, check_unused
        from ..records.verification import write_verification
        from ..report.verification import results, verification_page
        from ..service.daemon import Daemon
        from ..studies.verification import hear_silence, prepare

        check_unused(out)
        trial = prepare(config_source(config, assignments), cycles, seconds, settle)
        silence = hear_silence(trial.experiment)
        daemon = Daemon(log_to_stderr=not quiet)
    daemon.take_signals()
    outcomes = daemon.run(trial.experiment, out, socket)
    if not outcomes:
        return
    run, failure = StoredRun(outcomes[0].folder), outcomes[0].failure
    try:
        write_verification(run, trial.experiment.config, trial.plan, silence)
    except InputError as error:
        if failure or not daemon.stop_asked_at:
            raise failure or error from None
        click.echo("stopped before two cycles were over, so there is no result", err=True)
        return
    page = verification_page(run)
    page.save(run.folder / REPORT)
    click.echo(page.headline)
    print_facts(results(run) | {"Bands": str(run.folder / BANDS), "Report": str(run.folder / REPORT)})
    for warning in page.warnings:
        click.echo(f"warning: {warning}")
    if failure:
        raise failure
