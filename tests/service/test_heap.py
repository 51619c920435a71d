"""What a computation has freed goes back to the system, by the kernel's count."""

import platform
import subprocess
import sys

import pytest

PROGRAM = """
import re, threading
from ancd.service import heap

def resident_mb():
    return int(re.search(r"RssAnon:\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024

def compute():
    [b"x" * size for size in [1 << 20] * 16]

heap.share_between_threads()
bytes(20 << 20)  # once a block so large has been freed, glibc keeps up to twice as much
before = resident_mb()
(thread := threading.Thread(target=compute)).start()
thread.join()
hoarded = resident_mb() - before
heap.return_what_is_free()
print(hoarded, resident_mb() - before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other C libraries keep their own rules")
def test_a_thread_that_has_ended_leaves_no_memory_behind():
    hoarded, left = map(float, subprocess.check_output([sys.executable, "-c", PROGRAM]).split())
    assert hoarded > 14 and left < 2
