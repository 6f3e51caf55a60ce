"""Threads and memory for passes over large host arrays."""

import collections
import functools
import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np

T = TypeVar("T")
_MOST_THREADS = 8


@functools.cache
def keep_heap() -> None:
    """Let the temporaries of one block reuse the pages of the last, which halves a pass's time.

    glibc hands freed memory back to the kernel beyond twice the largest block, of up to 32 MiB,
    that it has seen freed. The block here is never touched.
    """
    np.empty(31 * 2**20, np.uint8)


def _thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)


def in_threads(work: Callable[[int], T], items: Sequence[int]) -> Iterator[T]:
    """`map(work, items)`, running only a little ahead so that memory stays bounded.

    NumPy, SciPy and XLA release the interpreter lock.
    """
    count = min(_thread_count(), len(items))
    if count <= 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(count) as pool:
        running: collections.deque[Future[T]] = collections.deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def aligned_zeros(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeros that start on a cache line, which JAX on a CPU can adopt without a copy."""
    size = math.prod(shape) * dtype.itemsize
    spare = np.zeros(size + 64, np.uint8)
    return spare[-spare.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
