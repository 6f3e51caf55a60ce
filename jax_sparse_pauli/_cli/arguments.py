"""The command's flags, and their names in the library's messages."""

import argparse
import decimal
import re
from typing import Any

from .. import __version__
from .._api.options import MAX_BYTES, METHODS, VERIFY
from .._files.text_labels import LABELS
from .._sources.levels import ENCODINGS

PROGRAM = "jax-sparse-pauli"
_FILE = (
    "a matrix as .npy, .npz, Matrix Market, MATLAB .mat, JSON or text, or an oracle named as"
    " module:object"
)
_LARGEST = r"(?<![Tt]he )(?<![Ii]ts )(?<!\d )largest"
"""The argument, as opposed to the word in "the largest" or "the 8 largest"."""
_EPILOG = f"""\
examples:
  {PROGRAM} decompose matrix.npy
  {PROGRAM} decompose matrix.npy --rtol 1e-3
  {PROGRAM} decompose model:oracle -o terms.json
  {PROGRAM} verify model:oracle terms.json
  {PROGRAM} dense-coefficients matrix.npy -o table.npy

exit status:
  0  success                  2  bad arguments or input
  1  the terms do not match   3  no answer passed its check within the limits
"""


def _whole_number(text: str) -> int:
    """Also 2e6, and 2,000,000 as the messages print it."""
    plain = text.replace(",", "") if re.fullmatch(r"\d{1,3}(,\d{3})+", text) else text
    try:
        value = decimal.Decimal(plain)
        if 0 <= value < 2**64 and value == int(value):
            return int(value)
    except decimal.InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^64 - 1")


def _levels(text: str) -> int | tuple[int, ...]:
    if not re.fullmatch(r" *[0-9]+( *, *[0-9]+)* *", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number or a list such as 3,3,2")
    return tuple(map(int, text.split(","))) if "," in text else int(text)


def _add_library_flags(parser: argparse.ArgumentParser, decomposing: bool) -> None:
    """A flag that is not given is left out, so that the library's default holds."""
    group = parser.add_argument_group(
        "decomposition" if decomposing else "check", argument_default=argparse.SUPPRESS
    )
    add = group.add_argument
    count: dict[str, Any] = {"type": _whole_number, "metavar": "N"}
    add("--max-terms", **count, help="an upper bound on the matrix's number of terms")
    noise = "keep only terms at least this large" if decomposing else "allow errors of this size"
    add("--atol", type=float, metavar="X", help=f"{noise} (default: exact up to rounding)")
    if decomposing:
        add(
            "--rtol",
            type=float,
            metavar="X",
            help="approximate: as few terms as leave this relative error in the Frobenius norm",
        )
        add("--largest", **count, help="approximate: the N largest terms that can be found")
        add("--method", choices=METHODS, help="the decoder (default: auto, the cheapest)")
    add(
        "--verify",
        choices=VERIFY,
        help="check every entry, or a sample of rows (default: auto, which is all for a stored"
        " matrix, and for an oracle of up to 16 qubits without --max-terms)",
    )
    add(
        "--delta",
        type=float,
        metavar="P",
        help="the chance, at most, that a wrong answer passes a sampled check (default: 1e-6)",
    )
    seed = "0" if decomposing else "unpredictable"
    add("--seed", **count, help=f"the seed of all random choices (default: {seed})")
    add("--max-queries", **count, help="the budget of queries (default: 2e6 to 4e6 for an oracle)")
    add("--max-bytes", **count, help="the limit on working memory (default: 1 GiB)")
    if decomposing:
        add(
            "--paper-c", type=float, metavar="C", help="bins a term for --method paper (default: 8)"
        )


def _add_shape_flags(parser: argparse.ArgumentParser) -> None:
    title = "a matrix that does not act on qubits"
    add = parser.add_argument_group(title, argument_default=argparse.SUPPRESS).add_argument
    add(
        "--levels",
        type=_levels,
        metavar="L",
        help="the number of states of each site, as in 3,3,2, or one number for all; this suits a"
        " Hamiltonian",
    )
    add("--encoding", choices=ENCODINGS, help="how a level is written on qubits (default: binary)")
    add("--pad", action="store_true", help="pad the matrix with zeros to a side of 2^n")


def _add_reading_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading a file, where it leaves room for doubt").add_argument
    add("--variable", metavar="NAME", help="which matrix of a .mat, .npz or JSON file to read")
    add("--labels", choices=LABELS, help="whether a text has a header row or an index column")
    add("--decimal", choices=("point", "comma"), help="the decimal mark of a text")


def build_parser() -> argparse.ArgumentParser:
    shared: dict[str, Any] = {
        "allow_abbrev": False,
        "epilog": _EPILOG,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = argparse.ArgumentParser(
        PROGRAM, description="Write a matrix as a sum of Pauli strings.", **shared
    )
    parser.add_argument("--version", action="version", version=f"{PROGRAM} {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, title="commands")

    def add_command(name: str, operands: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(
            name,
            usage=f"%(prog)s {operands} [options]",
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            **shared,
        )
        command.add_argument("file", metavar="FILE", help=_FILE)
        command.add_argument(
            "--progress",
            action=argparse.BooleanOptionalAction,
            help="show a progress bar (default: on a terminal)",
        )
        if name != "dense-coefficients":
            _add_library_flags(command, decomposing=name == "decompose")
        _add_shape_flags(command)
        _add_reading_flags(command)
        return command

    decompose = add_command("decompose", "FILE", "find the Pauli terms of a matrix")
    decompose.add_argument(
        "--format", choices=("table", "json", "csv"), help="how to print them (default: table)"
    )
    decompose.add_argument(
        "-o", "--output", metavar="TERMS", help="write them to a .json, .npz or .csv file instead"
    )
    verify = add_command("verify", "FILE TERMS", "check claimed Pauli terms against a matrix")
    verify.add_argument("terms", metavar="TERMS", help="a .json, .npz or .csv file of terms")
    summary = "write all 4^n coefficients to a file, which need not fit in memory"
    dense = add_command("dense-coefficients", "FILE -o TABLE", summary)
    dense.add_argument(
        "-o", "--output", metavar="TABLE", required=True, help="a .npy file, indexed [x, z]"
    )
    dense.add_argument(
        "--max-bytes",
        type=_whole_number,
        metavar="N",
        default=4 * MAX_BYTES,
        help="the limit on working memory (default: 4 GiB)",
    )
    return parser


def with_flags(message: str) -> str:
    """A message of the library, with its keyword arguments written as flags."""
    message = message.replace("pad=True", "--pad").replace("another key", "another --seed")
    message = re.sub(r'\b(method|verify|encoding)="(\w+)"', r"--\1 \2", message)
    message = re.sub(r"\b(levels|encoding)=(?= )|^(levels)(?= )", r"--\1\2", message)
    message = re.sub(
        r"\blevels=(?:(\d+)|\[(.*?)\])",
        lambda match: f"--levels {match[1] or match[2].replace(' ', '')}",
        message,
    )
    return re.sub(
        rf"(?<![\w-])(max_terms|max_queries|max_bytes|paper_c|[ar]tol|delta|{_LARGEST})\b(=?)",
        lambda match: f"--{match[1].replace('_', '-')}{' ' * len(match[2])}",
        message,
    )
