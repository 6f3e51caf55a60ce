"""What the command does, and how it ends."""

import argparse
import contextlib
import enum
import secrets
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from .._algebra.pauli_sum import PauliSum
from .._algebra.printing import count_of, format_table
from .._api.decompose import decompose
from .._api.dense_coefficients import write_coefficients
from .._api.options import Options, check_options
from .._api.result import Result
from .._api.verify import verify
from .._files import saved_terms, terms_csv
from .._files.atomic import replacing, require_writable
from .._files.matrix_files import ReadOptions, read_matrix
from .._files.memory_map import mapped_npy
from .._files.streams import reading
from .._solvers.outcome import Status
from .._sources.source import TooLargeError
from .arguments import PROGRAM, build_parser, with_flags
from .process import discard_output, jax_settings, printing_to_stderr, unwinding_when_killed
from .user_module import fault_in_user_code, imported_source, is_reference, reporting_user_faults

T = TypeVar("T")
_WRITERS = saved_terms.WRITERS | {".csv": terms_csv.write_csv}
_TERMS_ON_A_TERMINAL = 40


class Exit(enum.IntEnum):
    OK = 0
    MISMATCH = 1
    BAD_INPUT = 2
    NO_ANSWER = 3
    BUG = 4
    # What a shell reports for SIGINT and SIGPIPE.
    INTERRUPTED = 130
    BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    try:
        code = _run(argv)
        sys.stdout.flush()
    except KeyboardInterrupt:
        code = _fail("Interrupted.", Exit.INTERRUPTED)
    except BrokenPipeError:
        discard_output()
        code = Exit.BROKEN_PIPE
    except OSError as error:
        if error.filename is None:
            discard_output()
        place = "" if error.filename is None else f"{error.filename}: "
        code = _fail(f"{place}{error.strerror or error}.", Exit.BAD_INPUT)
    except MemoryError:
        code = _fail("The machine ran out of memory.", Exit.NO_ANSWER)
    except ValueError as error:
        code = _fail(str(error), Exit.BAD_INPUT)
    except Exception:
        # Python's own status would be 1, which here is a verdict on the terms.
        traceback.print_exc()
        code = _fail(f"This is a fault of {PROGRAM}. Please report it.", Exit.BUG)
    return int(code)


def _tell(*lines: str) -> None:
    print(*lines, sep="\n", file=sys.stderr)


def _fail(message: str, code: int) -> int:
    _tell(f"{PROGRAM}: {message}")
    return code


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return Exit.BAD_INPUT if stop.code else Exit.OK
    args.progress = sys.stderr.isatty() if args.progress is None else args.progress
    with _library_errors():
        check_options(**_flags(args))
    commands = {
        "decompose": _decompose,
        "verify": _verify,
        "dense-coefficients": _dense_coefficients,
    }
    return commands[args.command](args)


def _flags(args: argparse.Namespace, names: Sequence[str] = Options._fields) -> dict[str, Any]:
    """Those of the named flags that have a value, as keyword arguments."""
    return {name: value for name, value in vars(args).items() if name in names}


@contextlib.contextmanager
def _library_errors() -> Iterator[None]:
    """Rewords the library's errors with flags in place of keyword arguments."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if fault_in_user_code(error):
            raise
        raise ValueError(with_flags(str(error))) from None


def _call(
    function: Callable[..., Result], args: argparse.Namespace, seed: int, *terms: PauliSum
) -> tuple[Result, list[str]]:
    """The library's result for FILE, and lines that say how it was read and how it went."""
    # The words of jax.random.key(seed), which would have to be compiled.
    key = np.array(divmod(getattr(args, "seed", seed), 2**32), np.uint32)
    result, report = _with_source(
        args, lambda source: function(source, *terms, key, throw=False, **_flags(args))
    )
    # Only the message of a failure suggests flags. The other lines state facts.
    advice = None if result.ok else result.message
    lines = [with_flags(line) if line == advice else line for line in result._summary()]
    return result, report + lines


def _with_source(args: argparse.Namespace, use: Callable[[Any], T]) -> tuple[T, list[str]]:
    """What `use` makes of FILE, and for a matrix a line that says how it was read."""

    def run(source: Any) -> T:
        with _library_errors():
            return use(source)

    if is_reference(args.file):
        if args.variable is not None:
            raise ValueError(
                "--variable picks a matrix in a file. Name the object after the colon."
            )
        with (
            reporting_user_faults(args.file),
            jax_settings(),
            printing_to_stderr(),
            imported_source(args.file) as source,
        ):
            return run(source), []
    options = ReadOptions(**_flags(args, ReadOptions._fields))
    matrix, left_out = read_matrix(Path(args.file), options)
    skipped = f" without {' and '.join(left_out)}" if left_out else ""
    report = f"Read a matrix of {matrix.shape[0]}x{matrix.shape[1]}{skipped}"
    try:
        with jax_settings():
            return run(matrix), [report]
    except ValueError as error:
        # What was left out may be why the shape is wrong.
        raise ValueError(f"{report}. {error}") if left_out else error from None


def _checked_output(args: argparse.Namespace) -> Path:
    path = Path(args.output)
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(
            f"{path}: The name must end in .json, .npz or .csv, which sets the format."
        )
    if args.format not in (None, path.suffix.lower()[1:]):
        raise ValueError(f"--format {args.format} contradicts the name {path}. Drop --format.")
    return _replaceable(path, args)


def _replaceable(path: Path, args: argparse.Namespace) -> Path:
    # The name itself may lead nowhere although its target exists, as absent/../matrix.npy does.
    target = require_writable(path)
    if target.exists() and Path(args.file).exists() and target.samefile(args.file):
        raise ValueError(f"{path}: This is the input, which would be lost. Choose another name.")
    return path


def _destination(path: Path) -> str:
    """For the summary. Ask before the file is written."""
    return f"{path}, replacing the file of that name" if path.exists() else str(path)


def _decompose(args: argparse.Namespace) -> int:
    output = None if args.output is None else _checked_output(args)
    result, report = _call(decompose, args, 0)
    if not result.ok:
        _tell(*report)
        return Exit.NO_ANSWER
    terms = result.terms
    x, z, coeffs = terms._nonzero()
    size = f"{count_of(len(coeffs), 'term')} on {count_of(terms.n_qubits, 'qubit')}"
    if output is not None:
        destination = _destination(output)
        with unwinding_when_killed(), replacing(output) as stream:
            _WRITERS[output.suffix.lower()](terms, stream)
        _tell(*report, f"Wrote {size} to {destination}")
    elif args.format in ("json", "csv"):
        _tell(*report, size)
        text = saved_terms.json_text(terms) if args.format == "json" else terms_csv.csv_text(terms)
        # One large write to a pipe that closes can end short without an error.
        sys.stdout.writelines(text.splitlines(keepends=True))
    else:
        limit = _TERMS_ON_A_TERMINAL if sys.stdout.isatty() else len(coeffs)
        hint = ["For all of them, pass --format csv or -o FILE."] * (len(coeffs) > limit)
        print(*report, size, *format_table(x, z, coeffs, limit), *hint, sep="\n")
    return Exit.OK


def _dense_coefficients(args: argparse.Namespace) -> int:
    if (path := Path(args.output)).suffix.lower() != ".npy":
        raise ValueError(f"{path}: The name must end in .npy, since the table is a NumPy array.")
    path, options = _replaceable(path, args), check_options(**_flags(args))

    def open_table(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        cleanup.enter_context(unwinding_when_killed())
        return cleanup.enter_context(mapped_npy(path, shape, dtype))

    def write(source: Any) -> list[str]:
        table, placement = write_coefficients(source, open_table, options)
        size = f"{'x'.join(map(str, table.shape))} coefficients of {table.dtype}"
        notices = [placement.notice] if placement and placement.notice else []
        return [*notices, f"Wrote {size} to {_destination(path)}"]

    try:
        with contextlib.ExitStack() as cleanup:
            written, report = _with_source(args, write)
    except TooLargeError as error:
        limit = with_flags(error.explain(options.max_bytes, remedy=""))
        return _fail(f"{limit} Raise --max-bytes.", Exit.NO_ANSWER)
    _tell(*report, *written)
    return Exit.OK


def _verify(args: argparse.Namespace) -> int:
    path = Path(args.terms)
    with reading(path) as stream:
        if path.suffix.lower() == ".csv" or terms_csv.has_terms_header(stream):
            terms = terms_csv.read_csv(stream, args.decimal)
        else:
            terms = saved_terms.read_saved(stream)
    # Whoever made the claim may know the default key, and so the rows that it would check.
    result, report = _call(verify, args, secrets.randbits(64), terms)
    if result.status == Status.MISMATCH:
        print(*report, sep="\n")
        return Exit.MISMATCH
    if not result.ok:
        _tell(*report)
        return Exit.NO_ANSWER
    print(*report, "The terms match the matrix.", sep="\n")
    return Exit.OK
