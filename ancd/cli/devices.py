import click


@click.command("devices")
def command() -> None:
    """List the sound devices. Any part of a name serves as audio.device."""
    from ..rigs.card.devices import BUSY
    from ..rigs.card.proxy import list_devices

    devices = list_devices()
    if not devices:
        click.echo(f"PortAudio finds no sound device. {BUSY}.")
        return
    width = max(len(device.name) for device in devices) + 4
    click.echo(f"{'name':{width}}inputs  outputs  rate, Hz  host")
    for device in devices:
        default = f" (default {' and '.join(device.default_for)})" if device.default_for else ""
        click.echo(
            f"{device.name:{width}}{device.channels['input']:6}  {device.channels['output']:7}  "
            f"{device.sample_rate:8g}  {device.host}{default}"
        )
