"""Speed and memory, beside their targets. Every ratio is taken within one run."""

import sys
from pathlib import Path

# They share the tests' rigs.
sys.path.append(str(Path(__file__).parent.parent / "tests" / "lab"))
