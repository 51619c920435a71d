from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import InputError, blaming
from .shared import config_argument, config_source, set_option, stoppable

if TYPE_CHECKING:
    from rich.table import Table

    from ..arrays import Array
    from ..config.sections import Audio


def _table(audio: "Audio", device: str, signals: "Array", level_seconds: float) -> "Table":
    from rich.progress_bar import ProgressBar
    from rich.table import Table
    from rich.text import Text

    from ..arrays import decibels
    from ..measuring.inputs import judge_input
    from ..records.levels import pressure_gain

    table = Table(title=Text(device), title_justify="left", box=None, pad_edge=False)
    pressures = ("dB SPL", "dB(A)") if audio.full_scale_db_spl else ()
    for heading in ("input", "role", "", "dBFS", "peak", *pressures):
        table.add_column(heading, justify="left" if heading == "role" else "right", no_wrap=True)
    table.add_column("")
    for channel, signal in enumerate(signals.T, 1):
        level, role = judge_input(signal, audio.sample_rate, level_seconds), audio.channels.roles.get(channel)
        powers = [level.power, level.peak**2]
        if scale := audio.full_scale_db_spl.get(channel):
            powers += [power * pressure_gain(scale) for power in (level.power, level.a_weighted)]
        figures = [f"{decibels(power):.1f}" if power > 1e-25 else "-" for power in powers] + ["", ""]
        table.add_row(
            str(channel),
            role or "unused",
            ProgressBar(total=80, completed=max(decibels(level.power) + 80, 0), width=10),
            *figures[: 2 + len(pressures)],
            Text(
                "\n".join(level.troubles) or "good",
                "dim" if not role else "red" if level.troubles else "green",
            ),
        )
    return table


def _calibrate(audio: "Audio", signals: "Array", level_db: float) -> None:
    from ..measuring.inputs import find_calibrator

    tone = find_calibrator(signals, audio.sample_rate)
    scales = audio.full_scale_db_spl | {tone.channel: round(tone.full_scale_db_spl(level_db), 2)}
    role = audio.channels.roles.get(tone.channel, "unused")
    click.echo(
        f"Input {tone.channel} ({role}) has a steady tone of {tone.hertz:.0f} Hz. It holds while its "
        "gain is left alone."
    )
    click.echo(
        f"Put this under `audio:` in the config:\n\n  full_scale_db_spl: {dict(sorted(scales.items()))}"
    )


@click.command("listen")
@config_argument
@click.option(
    "--calibrator",
    type=click.FloatRange(20, 180),
    metavar="DB",
    help="Calibrate by one of this level, such as 94.",
)
@set_option
def command(config: Path, calibrator: float | None, assignments: tuple[str, ...]) -> None:
    """Show the level of every input, until Ctrl-C. Makes no sound. Into a pipe, print once."""
    with stoppable("stopped"):
        from rich.console import Console
        from rich.live import Live

        from ..dsp.hum import SECONDS
        from ..rigs.card.listener import Listener

        audio, console = config_source(config, assignments).load()[0].audio, Console()
        with blaming(config):
            if audio is None:
                raise InputError(
                    "audio: a simulation has no inputs to listen to; `ancd init card` prints a card's config"
                )
            listener = Listener(audio)
        with closing(listener):
            if calibrator is not None:
                _calibrate(audio, listener.latest(2, fresh=2), calibrator)
            elif not console.is_terminal:
                signals = listener.latest(SECONDS, fresh=SECONDS)
                Console(width=140).print(_table(audio, listener.device.label, signals, SECONDS))
            else:
                with Live(console=console, auto_refresh=False) as live:
                    while True:
                        signals = listener.latest(SECONDS, fresh=0.2)
                        live.update(_table(audio, listener.device.label, signals, 1), refresh=True)
