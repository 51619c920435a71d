"""Runs inside the guest, as root. It causes the trouble and notes what follows; test_system.py judges."""

import json
import math
import os
import re
import signal
import subprocess
import time
from pathlib import Path

SHARED = Path("/mnt")
ANCD = "/opt/ancd/bin/ancd"
DRIVER = Path("/sys/bus/platform/drivers/snd_aloop")
CONFIG = 'audio: {device: "Loopback: PCM (hw:0,0)", block: 192}\n'
notes = {}


def note(**facts):
    notes.update(facts)
    print(f"{time.monotonic():.0f} s: {facts}", flush=True)
    (SHARED / "notes.json").write_text(json.dumps(notes))


def shell(command, **options):
    done = subprocess.run(
        command, shell=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    return [done.returncode, done.stdout]


def must(command, **options):
    status, printed = shell(command, **options)
    assert status == 0, f"{command}: {printed}"
    return printed.strip()


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.5)
    return result


def runs_of(unit):
    return [log.parent for log in Path(f"/var/lib/{unit}/runs").glob("*/log.jsonl")]


def newest_run(unit="ancd"):
    return max(runs_of(unit))


def events(name, unit="ancd"):
    lines = (newest_run(unit) / "log.jsonl").read_text().split("\n")[:-1]
    return [json.loads(line) for line in lines if f'"event": "{name}"' in line]


def shown(key, unit="ancd"):
    return must(f"systemctl show --value -p {key} {unit}")


class Duct:
    def __init__(self, card, *mode):
        self._log = Path(f"/tmp/duct{card}")
        self._log.write_text("")
        self.process = subprocess.Popen(["/tmp/duct", f"hw:{card},1", self._log, *mode])
        wait_until(self.seconds)

    def seconds(self):
        return [list(map(float, line.split())) for line in self._log.read_text().split("\n")[:-1]]

    def quiet(self):
        """The attenuation, once three seconds in a row from now on have 20 dB; and how long that took."""
        start = len(self.seconds()) + 1

        def attenuation():
            assert self.process.poll() is None, "the duct has ended"
            last = self.seconds()[start:][-3:]
            if len(last) == 3 and all(noise > 1e-4 and noise > 100 * heard for heard, noise, *_ in last):
                return 10 * math.log10(sum(row[1] for row in last) / sum(row[0] for row in last))
            return None

        return {"db": wait_until(attenuation, 120), "seconds": len(self.seconds()) - start - 2}

    def loudest_db(self):
        """Of any second so far, over the fan alone."""
        return max(10 * math.log10(heard / noise) for heard, noise, *_ in self.seconds())

    def peaks(self, last=0):
        return [max(row[output] for row in self.seconds()[-last:]) for output in (2, 3)]


def install():
    """By the manual's own commands, less what the guest's disk has already."""
    must("cp /mnt/duct /tmp; useradd member; useradd stranger")
    source = SHARED / "source"
    (source / "rig.yaml").write_text(CONFIG)
    manual = (source / "docs" / "service.md").read_text().split("```")[1]
    for command in re.findall(r"^\$ (.*)", manual, re.MULTILINE):
        command = command.replace("pip install .", f"pip install --no-index {next(SHARED.glob('*.whl'))}")
        command = command.replace("-m venv", "-m venv --without-pip")
        must(command, cwd=source, env=os.environ | {"USER": "member"})


def service():
    wait_until(lambda: events("waiting_for_device"))
    note(state_without_a_card=shown("ActiveState"), health_without_a_card=shell(f"{ANCD} ctl health"))
    note(warnings=must("journalctl -o cat -u ancd -p warning"))
    must("modprobe snd-aloop pcm_substreams=1")
    duct = Duct(0)
    note(late_card=duct.quiet(), opened=events("card_opened")[-1])
    note(member=shell(f"sudo -u member {ANCD} ctl status"))
    note(health=shell(f"sudo -u member {ANCD} ctl health"), status_text=shown("StatusText"))
    note(stranger=shell(f"sudo -u stranger {ANCD} ctl --socket /run/ancd/ancd.sock mute"))

    supervisor = int(shown("MainPID"))
    audio = int(Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text())
    before = events("status")[-1]["xruns"]
    os.kill(audio, signal.SIGSTOP)
    time.sleep(0.05)
    os.kill(audio, signal.SIGCONT)
    note(xrun=duct.quiet(), xruns=events("status")[-1]["xruns"] - before)

    (DRIVER / "unbind").write_text("snd_aloop.0")
    must("modprobe snd-dummy")
    (DRIVER / "bind").write_text("snd_aloop.0")
    duct = Duct(1)
    note(replug=duct.quiet(), reopened=events("card_opened")[-1], restarts_so_far=shown("NRestarts"))

    Path("/etc/ancd/ancd.yaml").write_text(CONFIG + "controller: {tapz: 1}")
    note(bad_reload=shell("systemctl reload ancd"))
    Path("/etc/ancd/ancd.yaml").write_text(CONFIG + "controller: {taps: 200}")
    must("systemctl reload ancd")
    note(reload=duct.quiet(), reloaded=shell(f"{ANCD} ctl status")[1])

    os.kill(supervisor, signal.SIGSTOP)
    wait_until(lambda: shown("NRestarts") == "1", 120)
    note(watchdog=duct.quiet())
    must("systemctl stop ancd")
    time.sleep(2)
    report = (newest_run() / "report.html").read_text()
    note(stopped=shown("Result"), plots=report.count("<svg"), peaks_after_stop=duct.peaks(1))

    note(no_permission=shell(f"sudo -u stranger {ANCD} run /etc/ancd/ancd.yaml", cwd="/tmp"))
    Path("/tmp/two.yaml").write_text('audio: {device: {input: Dummy, output: "(hw:1,0)"}}')
    note(two_cards=shell(f"{ANCD} check /tmp/two.yaml"))
    duct.process.terminate()
    duct.process.wait()


def power_cut():
    """The machine is reset with no word to ancd or to its disk, and boots into `after_power_cut`."""
    must("systemctl disable --now ancd")
    channels = {"error": 1, "reference": 2, "control": 1}
    audio = {"device": "Loopback: PCM (hw:1,0)", "block": 192, "channels": channels}
    Path("/etc/ancd/night.yaml").write_text(json.dumps({"audio": audio}))
    must("sync")
    duct = Duct(1, "fan")
    must("systemctl start ancd@night")
    note(before_power_cut=duct.quiet(), cold_rise_db=duct.loudest_db())
    time.sleep(10)
    note(power_cut=True)
    Path("/proc/sysrq-trigger").write_text("b")


def after_power_cut():
    must("cp /mnt/duct /tmp; modprobe snd-dummy; modprobe snd-aloop pcm_substreams=1")
    duct = Duct(1, "fan")
    began = time.monotonic()
    must("systemctl start ancd@night")
    note(start_up_seconds=time.monotonic() - began, warm=duct.quiet(), warm_rise_db=duct.loudest_db())
    note(warm_story=[name for name in ("warm_start", "identification_started") if events(name, "ancd-night")])
    note(history=shell(f"sudo -u member {ANCD} history"))
    note(night_history=shell(f"sudo -u member {ANCD} history /var/lib/ancd-night"))


def instance():
    must("systemctl kill --signal=KILL ancd; systemctl disable --now ancd")
    Path("/tmp/rig.yaml").write_text(CONFIG)
    note(by_hand=shell(f"{ANCD} run /tmp/rig.yaml", cwd="/tmp"))
    must("modprobe snd-aloop enable=1,1 pcm_substreams=1,1")
    twin, duct = Duct(0, "fan"), Duct(1, "fan")
    note(devices=must(f"{ANCD} devices"))
    name = re.search(r"Loopback: PCM \(hw:1,0\) at \S+", notes["devices"])[0]
    audio = {"device": name, "block": 48, "channels": {"error": 1, "reference": 2, "control": 1}}
    Path("/tmp/rig.yaml").write_text(json.dumps({"audio": audio | {"periods": 2}}))
    note(two_periods=shell(f"{ANCD} run /tmp/rig.yaml", cwd="/tmp"))

    Path("/etc/ancd/fan.yaml").write_text(json.dumps({"audio": audio}))
    must("systemctl start ancd@fan")
    note(
        instance=duct.quiet(), small_block=events("card_opened", "ancd-fan")[-1], instance_peaks=duct.peaks()
    )
    (DRIVER / "unbind").write_text("snd_aloop.1")
    wait_until(lambda: events("waiting_for_device", "ancd-fan"))
    time.sleep(3)
    must("systemctl kill --signal=KILL ancd@fan; systemctl stop ancd@fan")  # a stop would draw a report
    note(twin_peaks=twin.peaks())


def simulated(name, **settings):
    """Starts a unit that needs no card."""
    config = {"simulation": {}, "model": "exact", "duration": 1.2} | settings
    Path(f"/etc/ancd/{name}.yaml").write_text(json.dumps(config))
    must(f"systemctl start --no-block ancd@{name}")
    return f"ancd@{name}"


def endings():
    howling = {"simulation": {"model_delay": 3}, "controller": {"algorithm": "fxlms", "step_size": 1}}
    unit = simulated("howl", duration=8, safety={"on_divergence": "stop"}, **howling)
    wait_until(lambda: shown("ExecMainStatus", unit) != "0", 200)
    time.sleep(7)
    note(diverged=[shown(key, unit) for key in ("ActiveState", "ExecMainStatus", "NRestarts")])

    disk = Path("/var/lib/ancd-full")
    must(f"mkdir {disk} && mount -t tmpfs -o size=4m tmpfs {disk}")
    shell(f"cat /dev/zero > {disk}/ballast")
    unit = simulated("full", record={"old_runs_mb": 0})
    wait_until(lambda: shown("NRestarts", unit) != "0", 200)
    (disk / "ballast").unlink()
    wait_until(lambda: shown("ActiveState", unit) == "inactive", 200)
    note(full_disk=must(f"journalctl -o cat -u {unit} | grep error:"), after_full_disk=shown("Result", unit))
    first = newest_run("ancd-full")

    # The second start also has its Python elsewhere, as from uv: first in a home folder, and then not.
    def python_in(folder):
        must(f"install -D /usr/bin/python3 {folder}/python3 && ln -sf {folder}/python3 /opt/ancd/bin/python3")

    python_in("/home/member/python")
    note(python_at_home=[shell(f"{ANCD} --version")[0], shell(f"systemctl start {unit}")[0]])
    python_in("/opt/python")
    must(f"systemctl restart {unit}")
    removed = [event["folder"] for event in events("old_run_removed", "ancd-full")]
    note(removed=removed, first_run=f"runs/{first.name}", runs_left=len(runs_of("ancd-full")))


if __name__ == "__main__":
    if (SHARED / "notes.json").exists():
        notes.update(json.loads((SHARED / "notes.json").read_text()))
        print(notes)
        raise SystemExit(after_power_cut())
    install()
    part = re.search(r"part=(\w+)", Path("/proc/cmdline").read_text())[1]
    for step in {"service": [service, power_cut], "instance": [instance, endings]}[part]:
        step()
