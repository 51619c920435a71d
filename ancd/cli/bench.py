import click

from ..limits import MAX_RATE, MAX_TAPS, MIN_RATE


@click.command("bench")
@click.option(
    "--taps", type=click.IntRange(1, MAX_TAPS), multiple=True, help="A size to time. May be repeated."
)
@click.option("--rate", type=click.IntRange(MIN_RATE, MAX_RATE), default=2000, show_default=True, help="Hz.")
def command(taps: tuple[int, ...], rate: int) -> None:
    """Time every algorithm on this machine, and say how many taps fit real time."""
    from ..control.algorithms import ALGORITHMS
    from ..native import available_kernels, kernels_name, select_kernels
    from ..studies.bench import most_taps, sample_ns, taps_limit

    sizes, chosen = sorted(set(taps or (16, 250, 1000, 4000))), kernels_name()
    click.echo(f"Nanoseconds a sample: one channel, with its simulated path. Runs here use {chosen}.")
    click.echo(f"The most taps take half of real time at {rate} Hz; * is the algorithm's own limit.\n")
    click.echo(f"{'algorithm':22}{'kernels':9}{''.join(f'{size:>7} taps' for size in sizes)}   most taps")
    for algorithm in ALGORITHMS:
        for kernels in reversed(available_kernels()):
            select_kernels(kernels)
            limit = taps_limit(algorithm)
            times = (
                f"{sample_ns(algorithm, size):12.0f}" if size <= limit else f"{'-':>12}" for size in sizes
            )
            most = most_taps(algorithm, rate)
            click.echo(f"{algorithm:22}{kernels:9}{''.join(times)}{most:12}{'*' * (most == limit)}")
