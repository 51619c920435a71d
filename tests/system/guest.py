"""A Debian guest with the kernel's loopback card and a live systemd, under software emulation."""

import hashlib
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = "systemd,systemd-sysv,udev,dbus,kmod,linux-image-amd64,python3-venv,libportaudio2,sudo,procps"
UNIT = """[Service]
ExecStart=/bin/sh -c 'mount -t 9p -o trans=virtio shared /mnt && python3 /mnt/scenario.py >/mnt/console 2>&1'
ExecStopPost=/bin/sh -c 'journalctl -o short-monotonic >/mnt/journal; poweroff -f'
[Install]
WantedBy=multi-user.target
"""


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def image():
    """With ancd's dependencies but not ancd, which is slow to make, and so is kept."""
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    key = hashlib.sha256(repr((PACKAGES, UNIT, needs)).encode()).hexdigest()[:12]
    folder = Path.home() / ".cache" / "ancd-guest" / key
    if (folder / "ready").exists():
        return folder
    shutil.rmtree(folder.parent, ignore_errors=True)
    tree = folder / "tree"
    tree.mkdir(parents=True)
    targets = run("apt-get", "indextargets", "--format", "deb $(REPO_URI) $(RELEASE) main", "Origin: Debian")
    suite = re.search(r"VERSION_CODENAME=(\w+)", Path("/etc/os-release").read_text())[1]
    sources = sorted({line for line in targets.splitlines() if f" {suite}" in line})
    # Only what boots this guest goes into its initrd, which makes that quick to build and to load.
    hook = (
        'mkdir -p "$1/etc/initramfs-tools/conf.d" "$1/usr/share/initramfs-tools/modules.d"; cd "$1";'
        "echo MODULES=list >etc/initramfs-tools/conf.d/few;"
        "printf '%s\\n' virtio_pci virtio_blk ext4 crc32c_generic >usr/share/initramfs-tools/modules.d/few"
    )
    options = ["--variant=apt", f"--include={PACKAGES}", f"--setup-hook={hook}"]
    run("mmdebstrap", *options, suite, tree, *sources)

    version = run(
        "chroot", tree, "python3", "-c", "import sys; print(*sys.version_info[:2], sep='.')"
    ).strip()
    wheels = ["--only-binary=:all:", "--python-version", version, "-d", tree / "tmp"]
    run(sys.executable, "-m", "pip", "download", "-q", *wheels, *needs)
    run("chroot", tree, "python3", "-m", "venv", "/opt/ancd")
    run("chroot", tree, "/opt/ancd/bin/pip", "install", "-q", "--no-index", "--find-links=/tmp", *needs)
    (tree / "etc/systemd/system/scenario.service").write_text(UNIT)
    run("chroot", tree, "systemctl", "enable", "scenario")
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(next((tree / "boot").glob(f"{name}-*")), folder / name)
    run("mkfs.ext4", "-q", "-d", tree, folder / "disk", "3G")
    shutil.rmtree(tree)
    (folder / "ready").touch()
    return folder


def prepare(shared):
    """The project's folder as the guest sees it. The wheel stands in for a compiler there."""
    source = shared / "source"
    left_out = shutil.ignore_patterns(
        ".*", "build", "dist", "runs", "tests", "*.so", "*.egg-info", "__pycache__"
    )
    shutil.copytree(ROOT, source, symlinks=True, ignore=left_out)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", shared, source)
    here = Path(__file__).parent
    flags = ["-std=c11", "-O2", "-Wall", "-Wextra", "-Werror"]
    run("cc", *flags, here / "duct.c", "-lasound", "-lm", "-o", shared / "duct")
    shutil.copy(here / "scenario.py", shared)


def boot(folder, shared, part, seconds):
    """The guest's clock counts instructions, so it keeps real time however slow the host is.

    So `seconds` are those of the CPU: on a busy host it may get very few of them for a long time.
    """
    machine = "-accel tcg -cpu Nehalem -icount shift=0,sleep=off -m 1500 -nic none -display none"
    machine += " -no-reboot" * (part != "service")  # that one has a power cut, and keeps its disk through it
    kernel = f"root=/dev/vda rw console=ttyS0 quiet mitigations=off panic=1 part={part}"
    run(
        *("setpriv", "--pdeathsig", "KILL", "prlimit", f"--cpu={seconds}"),
        *("qemu-system-x86_64", *machine.split()),
        *("-kernel", folder / "vmlinuz", "-initrd", folder / "initrd.img", "-append", kernel),
        *("-drive", f"file={folder / 'disk'},format=raw,if=virtio,snapshot=on"),
        *("-virtfs", f"local,path={shared},mount_tag=shared,security_model=none"),
        *("-serial", f"file:{shared / 'serial'}"),
        timeout=4 * seconds,
    )
