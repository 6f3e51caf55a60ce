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
from .._files import saved, terms_csv
from .._files.atomic import replacing, require_writable
from .._files.mapped import mapped_npy
from .._files.matrix_files import ReadOptions, read_matrix
from .._files.streams import reading
from .._solvers.outcome import Status
from .._sources.fit import Fit
from .._sources.source import TooLargeError
from .arguments import PROGRAM, build_parser, with_flags
from .imported import fault_in_user_code, imported_source, is_reference
from .process import discard_output, jax_settings, printing_to_stderr, unwinding_when_killed

T = TypeVar("T")
_WRITERS = {".json": saved.write_json, ".npz": saved.write_npz, ".csv": terms_csv.write_csv}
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


def _fail(message: str, code: int) -> int:
    print(f"{PROGRAM}: {message}", file=sys.stderr)
    return code


def _run(argv: Sequence[str] | None) -> int:
    try:
        args = build_parser().parse_args(argv)
    except SystemExit as stop:
        return Exit.BAD_INPUT if stop.code else Exit.OK
    args.progress = sys.stderr.isatty() if args.progress is None else args.progress
    with _library_errors():
        check_options(**_keywords(args))
    commands = {"decompose": _decompose, "verify": _verify, "dense-coefficients": _dense}
    return commands[args.command](args)


def _keywords(args: argparse.Namespace) -> dict[str, Any]:
    return {name: value for name, value in vars(args).items() if name in Options._fields}


@contextlib.contextmanager
def _library_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError) as error:
        if fault_in_user_code(error):
            raise
        raise ValueError(with_flags(str(error))) from None


def _call(
    function: Callable[..., Result], args: argparse.Namespace, seed: int, *terms: PauliSum
) -> tuple[Result, list[str]]:
    """The library's result for FILE, and lines that say how the file was read."""
    # The words of jax.random.key(seed), which would have to be compiled.
    key = np.array(divmod(getattr(args, "seed", seed), 2**32), np.uint32)

    return _with_source(
        args, lambda source: function(source, *terms, key, throw=False, **_keywords(args))
    )


def _with_source(args: argparse.Namespace, use: Callable[[Any], T]) -> tuple[T, list[str]]:
    def run(source: Any) -> T:
        with _library_errors():
            return use(source)

    if not is_reference(args.file):
        options = ReadOptions(**{k: v for k, v in vars(args).items() if k in ReadOptions._fields})
        matrix, left_out = read_matrix(Path(args.file), options)
        report = _how_read(matrix.shape, left_out, options.pad)
        try:
            with jax_settings():
                return run(matrix), [report]
        except ValueError as error:
            # What was left out may be why the shape is wrong.
            raise ValueError(f"{report}. {error}") if left_out else error from None
    if args.variable is not None:
        raise ValueError("--variable picks a matrix in a file. Name the object after the colon.")
    try:
        with jax_settings(), printing_to_stderr(), imported_source(args.file) as source:
            return run(source), []
    except (MemoryError, TooLargeError):
        raise
    except (Exception, SystemExit) as error:
        fault = fault_in_user_code(error)
        names_a_file = isinstance(error, OSError) and error.filename is not None
        if fault is None and (names_a_file or isinstance(error, ValueError)):
            raise
        raise ValueError(fault or f"{args.file}: {type(error).__name__}: {error}") from None


def _how_read(shape: tuple[int, int], left_out: list[str], pad: bool) -> str:
    side = 1 << Fit(pad=True).place(shape).n_qubits
    skipped = f" without {' and '.join(left_out)}" if left_out else ""
    padded = f", padded to {side}x{side}" if pad and shape != (side, side) else ""
    return f"Read a matrix of {shape[0]}x{shape[1]}{skipped}{padded}"


def _summary(result: Result) -> list[str]:
    # The line of a success that names delta states a fact, and suggests no flag.
    return result._summary() if result.ok else list(map(with_flags, result._summary()))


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


def _decompose(args: argparse.Namespace) -> int:
    output = None if args.output is None else _checked_output(args)
    result, report = _call(decompose, args, 0)
    report += _summary(result)
    if not result.ok:
        print(*report, sep="\n", file=sys.stderr)
        return Exit.NO_ANSWER
    terms = result.terms
    x, z, coeffs = terms._nonzero()
    size = f"{count_of(len(coeffs), 'term')} on {count_of(terms.n_qubits, 'qubit')}"
    if output is not None:
        with unwinding_when_killed(), replacing(output) as stream:
            _WRITERS[output.suffix.lower()](terms, stream)
        print(*report, f"Wrote {size} to {output}", sep="\n", file=sys.stderr)
    elif args.format in ("json", "csv"):
        print(*report, size, sep="\n", file=sys.stderr)
        text = saved.json_text(terms) if args.format == "json" else terms_csv.csv_text(terms)
        # One large write to a pipe that closes can end short without an error.
        sys.stdout.writelines(text.splitlines(keepends=True))
    else:
        limit = _TERMS_ON_A_TERMINAL if sys.stdout.isatty() else len(coeffs)
        hint = ["For all of them, pass --format csv or -o FILE."] * (len(coeffs) > limit)
        print(*report, size, *format_table(x, z, coeffs, limit), *hint, sep="\n")
    return Exit.OK


def _dense(args: argparse.Namespace) -> int:
    if (path := Path(args.output)).suffix.lower() != ".npy":
        raise ValueError(f"{path}: The name must end in .npy, since the table is a NumPy array.")
    path, options = _replaceable(path, args), check_options(**_keywords(args))

    def open_table(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        draft.enter_context(unwinding_when_killed())
        return draft.enter_context(mapped_npy(path, shape, dtype))

    def write(source: Any) -> str:
        table = write_coefficients(source, open_table, options)
        return f"Wrote {'x'.join(map(str, table.shape))} coefficients of {table.dtype} to {path}"

    try:
        with contextlib.ExitStack() as draft:
            written, report = _with_source(args, write)
    except TooLargeError as error:
        limit = with_flags(error.explain(options.max_bytes))
        return _fail(f"{limit} Raise --max-bytes.", Exit.NO_ANSWER)
    print(*report, written, sep="\n", file=sys.stderr)
    return Exit.OK


def _verify(args: argparse.Namespace) -> int:
    path = Path(args.terms)
    with reading(path) as stream:
        if path.suffix.lower() == ".csv" or terms_csv.has_terms_header(stream):
            terms = terms_csv.read_csv(stream, args.decimal)
        else:
            terms = saved.read_saved(stream)
    # Whoever made the claim may know the default key, and so the rows that it would check.
    result, report = _call(verify, args, secrets.randbits(64), terms)
    report += _summary(result)
    if result.status == Status.MISMATCH:
        print(*report, sep="\n")
        return Exit.MISMATCH
    if not result.ok:
        print(*report, sep="\n", file=sys.stderr)
        return Exit.NO_ANSWER
    print(*report, "The terms match the matrix.", sep="\n")
    return Exit.OK
