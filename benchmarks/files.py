"""The reader of text tables beside those of both releases, on layouts with a known matrix."""

import collections
import importlib
import tempfile
from collections.abc import Callable
from pathlib import Path

from layouts import layouts, outcome

from . import released
from .measure import print_table

LAYOUTS = 12_000
READERS = {"d01c47d": "_edges.files.matrix_files", "1347965": "_files.matrix_files"}


def reader(module_name: str, path: Path) -> Callable:
    module = importlib.import_module(module_name)

    def read(text: str, **options: object) -> object:
        path.write_text(text, "utf-8")
        if "levels" not in module.ReadOptions._fields:  # The releases read any side as with --pad.
            options = {"pad": bool(options)}
        return module.read_matrix(path, module.ReadOptions(**options))[0]

    return read


def tables() -> None:
    modules = {c: f"{released.package(c).__name__}.{module}" for c, module in READERS.items()}
    modules["now"] = "jax_sparse_pauli._files.matrix_files"
    counts = {name: collections.Counter() for name in modules}
    lost, faults = collections.Counter(), []
    with tempfile.TemporaryDirectory() as folder:
        readers = {name: reader(module, Path(folder, "m.txt")) for name, module in modules.items()}
        for layout in layouts(LAYOUTS, seed=1):
            *before, now = outcomes = [outcome(read, layout) for read in readers.values()]
            for name, found in zip(readers, outcomes, strict=True):
                counts[name]["plain" if found == "wrong" and layout.plain else found] += 1
            if "right" in before and now == "refused":
                lost[layout.doubt] += 1
            broken = "right" in before and (now == "wrong" or not (now == "right" or layout.doubt))
            if broken or (now == "wrong" and not layout.plain):
                faults.append(layout)
    columns = ["right", "refused", "plain", "wrong"]
    header = ["reader", "right", "refused", "labels that pass for values", "misread"]
    print_table(header, [[name, *(count[c] for c in columns)] for name, count in counts.items()])
    print()
    print_table(
        ["read by a release, and refused since it could be that", "tables"], lost.most_common()
    )
    assert not faults, faults[:5]


JOBS = {"tables": tables}
