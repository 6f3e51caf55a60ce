"""A `PauliSum` in a file. Every later release has to read these formats: see docs/files.md."""

import cmath
import json
import os
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._algebra.pauli_sum import PauliSum
from .atomic import replacing
from .numpy_files import Archive
from .streams import PADDING, ZIP_MAGIC, BadFileError, as_text, first_bytes, quoted, reading

FORMAT = 1
_MOST_QUBITS = 2**31
_FOREIGN = "This is not a saved Pauli sum"
_NOT_FINITE = (
    "The sum has a coefficient that is NaN or infinite, so it was not saved. A decomposition that"
    " fails under jit or vmap gives NaN: check result.ok."
)


def save(terms: PauliSum, path: str | os.PathLike[str]) -> None:
    path = Path(path)
    write = WRITERS.get(path.suffix.lower())
    if write is None:
        raise ValueError(f"{path}: The name must end in .json or .npz, which sets the format.")
    with replacing(path) as stream:
        write(terms, stream)


def load(path: str | os.PathLike[str]) -> PauliSum:
    with reading(Path(path)) as stream:
        return read_saved(stream)


def read_saved(stream: BinaryIO) -> PauliSum:
    if first_bytes(stream).startswith(ZIP_MAGIC):
        return _read_npz(Archive(stream))
    with as_text(stream) as text:
        return _read_json(text.read())


def finite_terms(terms: PauliSum) -> dict[str, complex]:
    values = {label: complex(value) for label, value in terms.to_dict().items()}
    if not all(map(cmath.isfinite, values.values())):
        raise ValueError(_NOT_FINITE)
    return values


def json_text(terms: PauliSum) -> str:
    """One term to a line, which suits `grep` and `diff`."""
    lines = ",".join(
        f'\n  "{label}": [{value.real!r}, {value.imag!r}]'
        for label, value in finite_terms(terms).items()
    )
    return f'{{"format": {FORMAT}, "n_qubits": {terms.n_qubits}, "terms": {{{lines}\n}}}}\n'


def write_json(terms: PauliSum, stream: BinaryIO) -> None:
    stream.write(json_text(terms).encode())


def write_npz(terms: PauliSum, stream: BinaryIO) -> None:
    x, z, coeffs = terms._nonzero()
    if not np.isfinite(coeffs).all():
        raise ValueError(_NOT_FINITE)
    np.savez_compressed(
        stream,
        format=np.int64(FORMAT),
        n_qubits=np.int64(terms.n_qubits),
        x=np.packbits(x, axis=1),
        z=np.packbits(z, axis=1),
        coeffs=coeffs,
    )


WRITERS = {".json": write_json, ".npz": write_npz}


def _is_count(value: Any) -> bool:
    return type(value) in (int, float) and value >= 1 and value % 1 == 0


def _check_format(version: Any) -> None:
    if not _is_count(version):
        raise BadFileError(f'{_FOREIGN}: "format" must be {FORMAT}, but is {quoted(version)}.')
    if version > FORMAT:
        raise BadFileError(
            f"The file has format {version}, and this release reads up to format {FORMAT}."
            " Upgrade jax-sparse-pauli."
        )


def _qubit_count(value: Any) -> int:
    if not _is_count(value) or value > _MOST_QUBITS:
        raise BadFileError(f'"n_qubits" must be an integer from 1 to 2^31, not {quoted(value)}.')
    return int(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise BadFileError(f"The key {quoted(key)} appears twice. Merge the two or remove one.")
        found[key] = value
    return found


def _coefficient(label: str, pair: Any) -> complex:
    try:
        if type(pair) is list and len(pair) == 2 and {*map(type, pair)} <= {int, float}:
            return complex(*pair)
    except OverflowError:
        pass
    raise BadFileError(
        f"The coefficient of {quoted(label)} must be two numbers, [real, imaginary], but is"
        f" {quoted(pair)}."
    )


def parse_json(text: str) -> Any:
    try:
        return json.loads(text.rstrip(PADDING), object_pairs_hook=_without_repeats)
    except BadFileError:
        raise
    except (ValueError, RecursionError) as error:
        raise BadFileError(f"The JSON is truncated or malformed. {error}.") from None


def _read_json(text: str) -> PauliSum:
    if not text.lstrip(PADDING).startswith("{"):
        raise BadFileError(f"{_FOREIGN}, which is a JSON object or an .npz archive.")
    document = parse_json(text)
    # The version comes first, since a newer format may have other keys.
    if "format" in document:
        _check_format(document["format"])
    for key in ("format", "n_qubits", "terms"):
        if key not in document:
            raise BadFileError(
                f'{_FOREIGN}: it has no "{key}". The layout is'
                ' {"format": 1, "n_qubits": 2, "terms": {"XZ": [0.5, 0.0]}}.'
            )
    if not isinstance(document["terms"], dict):
        raise BadFileError('"terms" must be an object such as {"XZ": [0.5, 0.0]}.')
    n_qubits = _qubit_count(document["n_qubits"])
    values = {label: _coefficient(label, pair) for label, pair in document["terms"].items()}
    try:
        return PauliSum.from_dict(values, n_qubits)
    except ValueError as error:
        raise BadFileError(str(error)) from None


def _read_npz(archive: Archive) -> PauliSum:
    def number(name: str) -> Any:
        if name not in archive.names or archive.numeric_shape(name) != ():
            raise BadFileError(
                f'{_FOREIGN}: it has no number "{name}". If it holds a matrix, decompose it.'
            )
        return archive[name].item()

    _check_format(number("format"))
    n_qubits, coeffs = _qubit_count(number("n_qubits")), archive["coeffs"]
    if coeffs.ndim != 1 or coeffs.dtype.kind not in "fc" or not np.isfinite(coeffs).all():
        raise BadFileError('"coeffs" must be a vector of finite real or complex numbers.')

    def unpacked(name: str) -> np.ndarray:
        packed, shape = archive[name], (len(coeffs), (n_qubits + 7) // 8)
        if packed.dtype != np.uint8 or packed.shape != shape:
            raise BadFileError(
                f'"{name}" must be uint8 of shape {shape}, not {packed.dtype} of {packed.shape}.'
            )
        if (packed[:, -1] & (1 << -n_qubits % 8) - 1).any():
            raise BadFileError(f'"{name}" has bits set past qubit {n_qubits - 1}, the last one.')
        return np.unpackbits(packed, axis=1, count=n_qubits).view(bool)

    return PauliSum(unpacked("x"), unpacked("z"), coeffs)
