"""python -m benchmarks [NAME]..."""

import os
import sys
from importlib import import_module

NAMES = (
    "peers",
    "engine",
    "block",
    "gliding",
    "many",
    "own",
    "release",
    "tools",
    "daemon",
    "machines",
    "ducts",
    "proof",
    "following",
    "day",
    "recordings",
    "loudspeaker",
    "scenarios",
    "rules",
    "soak",
    "history",
    "restart",
    "replay",
    "advice",
)

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
if unknown := set(sys.argv[1:]) - set(NAMES):
    sys.exit(f"no benchmark is named {unknown.pop()}; choose from {', '.join(NAMES)}")
for name in sys.argv[1:] or NAMES:
    benchmark = import_module(f"benchmarks.{name}")
    print(f"\n{benchmark.__doc__}", flush=True)
    benchmark.main()
