"""Run `python -m benchmarks --help` from the root of a clone."""

import sys
from pathlib import Path

# The models and their closed forms are those of the tests.
sys.path.append(str(Path(__file__).parent.parent / "tests"))
