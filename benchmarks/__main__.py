"""Benchmarks that check every answer. Each job runs in a fresh process, and prints Markdown."""

import argparse
import importlib
import os
import platform
import subprocess
import sys
from importlib.metadata import version

SUITES = ["speed", "first_call", "release", "crossover", "growth", "batch", "rows", "noise"]
SUITES += ["reliability", "large", "costs", "physical", "pipeline", "algebra", "streaming"]
SUITES += ["levels", "files", "figures", "gpu"]
SUITES += ["approximation", "cross_interpolation", "truncation"]


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suite", nargs="?", default="speed", choices=[*SUITES, "all"])
    parser.add_argument("job", nargs="?", help="run only this job of the suite, in this process")
    parser.add_argument(
        "--release", action="store_true", help="add the release to first_call, pipeline and gpu"
    )
    arguments = parser.parse_args()
    if arguments.release:
        importlib.import_module("benchmarks.released").BESIDE = True
    if arguments.job:
        importlib.import_module(f"benchmarks.{arguments.suite}").JOBS[arguments.job]()
        return 0
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", "scipy"))
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {sys.version[:6]}, {libraries}")
    failures = 0
    for suite in SUITES if arguments.suite == "all" else [arguments.suite]:
        for job in importlib.import_module(f"benchmarks.{suite}").JOBS:
            print(f"\n## {suite} {job}\n", flush=True)
            command = [sys.executable, "-m", "benchmarks", suite, job]
            failures += subprocess.call(command + ["--release"] * arguments.release) != 0
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
