"""Speed and memory, beside their targets. Every ratio is taken within one run."""

import os
import sys
from pathlib import Path

# They share the tests' rigs.
sys.path.append(str(Path(__file__).parent.parent / "tests" / "lab"))
if checkout := os.environ.get("ANCD_CHECKOUT"):
    sys.path.insert(0, checkout)
