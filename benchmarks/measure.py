"""Time and memory."""

import dataclasses
import math
import re
import statistics
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np


@dataclasses.dataclass
class Contender:
    name: str
    call: Callable[[int], Any]
    """Takes the number of the repeat, to use as a seed."""
    check: Callable[[Any], object]
    first: float = math.nan
    memory: float = math.nan
    times: list[float] = dataclasses.field(default_factory=list)
    queries: list[tuple[int, int]] = dataclasses.field(default_factory=list)

    @property
    def warm(self) -> float:
        return statistics.median(self.times)

    @property
    def rows(self) -> int:
        return int(np.median(self.queries, axis=0)[0])

    def run(self, seed: int) -> float:
        start = time.perf_counter()
        answer = jax.block_until_ready(self.call(seed))
        elapsed = time.perf_counter() - start
        if not seed:
            self.memory = megabytes("VmHWM") - self.memory
        self.check(answer)
        if hasattr(answer, "stats"):
            self.queries.append(tuple(int(np.mean(count)) for count in answer.stats))
        return elapsed


def megabytes(field: str) -> float:
    """VmRSS, or its peak VmHWM, in MiB. Only Linux tells."""
    status = Path("/proc/self/status")
    return (
        int(re.search(rf"{field}:\s*(\d+)", status.read_text())[1]) / 1024
        if status.exists()
        else math.nan
    )


def reset_peak() -> float:
    """Start a new peak from the memory in use, and return that."""
    if Path("/proc/self/clear_refs").exists():
        Path("/proc/self/clear_refs").write_text("5")
    return megabytes("VmRSS")


def key(seed: int) -> np.ndarray:
    """`jax.random.PRNGKey(seed)`, without the time that making it takes."""
    return np.array([0, seed], np.uint32)


def race(*contenders: Contender, repeats: int = 5) -> None:
    """A first call each, then warm calls in turn, so that a drifting machine treats all alike."""
    for contender in contenders:
        contender.memory = reset_peak()
        contender.first = contender.run(0)
    # Short calls come in bursts, of which the first would find the caches cold.
    for repeat in range(repeats):
        for contender in contenders:
            burst = 20 if min(contender.times, default=contender.first) < 0.02 else 1
            for _ in range(burst if contender.first < 20 or not repeat else 0):
                contender.times.append(contender.run(1 + len(contender.times)))


def seconds(value: float) -> str:
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def print_table(header: list[str], rows: list[list[object]]) -> None:
    for cells in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def figures(contender: Contender) -> list[object]:
    rows, entries = np.median(contender.queries or [(0, 0)], axis=0).astype(int)
    asked = f"{rows:,}" + f" + {entries:,} entries" * bool(entries) if contender.queries else ""
    return [seconds(contender.warm), seconds(contender.first), asked, f"{contender.memory:.0f}"]


FIGURES = ["warm", "first call", "rows", "peak MiB"]


def report(ours: Contender, *others: Contender) -> None:
    everyone = ours, *others
    rows = [[c.name, *figures(c), f"{c.warm / ours.warm:.3g}"] for c in everyone]
    print_table(["", *FIGURES, "time / ours"], rows)
