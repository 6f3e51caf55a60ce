"""`decompose_batch`."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from .._algebra.arrays import (
    Array,
    as_numbers,
    epsilon,
    for_jax,
    in_transformation,
    is_traced,
    namespace,
    precision_of,
)
from .._algebra.keys import key_data, subkey
from .._algebra.pauli_sum import PauliSum
from .._algebra.tables import fitted
from .._decoders.outcome import Status, empty_outcome
from .._runtime.devices import gather, mesh_of, without_explicit_axes
from .._sources import convert
from .._sources.jax_rule import RuleSource, needs_x64, trace_rules
from .._sources.oracles import RowOracle
from .._sources.source import NonFiniteError
from . import spread
from .decompose import decompose_source
from .options import MAX_BYTES, Options, check_options, progress_bar
from .result import DecompositionError, Result, to_result
from .transformed import decompose_traced, require_compilable


def decompose_batch(
    sources: Any,
    key: Any = None,
    *,
    max_terms: int | None = None,
    devices: Sequence[Any] | None = None,
    delta: float = 1e-6,
    atol: float | None = None,
    method: Literal["auto", "sparse", "exact", "paper"] = "auto",
    verify: Literal["auto", "all", "sample"] = "auto",
    pad: bool = False,
    throw: bool = True,
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
    paper_c: float = 8,
    progress: bool = False,
) -> Result:
    """Decompose many matrices on the same number of qubits, each with its own strings.

    With `max_terms`, a stacked array or a `RowOracle` is decoded by one compiled program, a chunk
    at a time. Otherwise the members are decoded in turn, as by `decompose`.

    Args:
        sources: an array of shape `(batch, 2^n, 2^n)`, a `RowOracle` in which every array in `args`
            has a leading batch axis, or a list of any sources.
        devices: JAX devices, such as `jax.devices()`, to shard the batch over. Under
            `jax.distributed`, every process makes the same call.

    The other arguments are those of `decompose`, and apply to each member. The result has a leading
    batch axis, with the terms padded to `max_terms` or to the longest member. With `throw=False` a
    member that fails, or holds NaN, only sets its own status.

    >>> result = decompose_batch([[[1, 0], [0, 1]], [[0, 3], [3, 0]]])
    >>> result.ok.tolist(), result[1].terms.to_dict()
    ([True, True], {'X': (3+0j)})
    """
    options = check_options(
        max_terms=max_terms,
        delta=delta,
        atol=atol,
        method=method,
        verify=verify,
        pad=pad,
        throw=throw,
        max_queries=max_queries,
        max_bytes=max_bytes,
        paper_c=paper_c,
        progress=progress,
    )
    mesh = mesh_of(devices)
    traced = in_transformation()
    sources, count = _count_members(convert.unwrap(sources))
    if traced:
        require_compilable(options)
    if mesh is not None and not isinstance(sources, list):
        require_compilable(options, "With devices")
    if (
        isinstance(sources, list)
        or max_terms is None
        or (method == "paper" and not (traced or mesh))
    ):
        result = _in_turn(sources, count, key_data(key), options, traced)
        result = result if mesh is None else spread.place_result(result, mesh)
    else:
        # An ordinary call raises on failure, and its error carries the partial terms.
        inner = options._replace(throw=options.throw and traced, progress=False)
        with jax.enable_x64(jax.enable_x64.value or (not traced and _is_double(sources))):
            decode, arrays = _compiled(sources, count, key_data(key), inner)
            if mesh is not None:
                result = spread.over_devices(decode, arrays, count, mesh)
            elif traced:
                result = decode(arrays, jnp.arange(count))
            else:
                result = spread.in_chunks(decode, arrays, count, options)
    if options.throw and not traced:
        status, clue = jax.tree.map(gather, (result._status, result._clue))
        everywhere = dataclasses.replace(result, _status=status, _clue=clue)
        if not everywhere:
            raise DecompositionError(result, everywhere.message)
    return result


def _count_members(sources: Any) -> tuple[Any, int]:
    if convert.is_sparse(sources) and sources.ndim == 3:
        sources = [sources[member] for member in range(sources.shape[0])]
    if isinstance(sources, list | tuple):
        sources, shapes = list(sources), [(len(sources),)]
    elif isinstance(sources, RowOracle):
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(sources.args)]
        if len({shape[:1] for shape in shapes}) != 1 or () in shapes:
            raise ValueError(
                "Every array in the args of a batched RowOracle needs the same leading batch axis,"
                f" but their shapes are {shapes}. Let the rule close over what the members share."
            )
    elif np.ndim(sources) == 3:
        sources = as_numbers(sources, "sources")
        shapes = [sources.shape]
    else:
        raise ValueError(
            "sources must be a list, a RowOracle or an array of shape (batch, 2^n, 2^n), but is a"
            f" {type(sources).__name__} of shape {np.shape(sources)}. For one matrix use decompose."
        )
    if shapes[0][0] == 0:
        raise ValueError("sources is empty. A batch needs at least one member.")
    return sources, shapes[0][0]


def _is_double(sources: Any) -> bool:
    return needs_x64(sources) if isinstance(sources, RowOracle) else epsilon(sources.dtype) < 1e-10


def _compiled(sources: Any, count: int, key: Array, options: Options) -> tuple[Any, list[Array]]:
    """A function of the batched arrays and the members' numbers, and those arrays."""
    arrays = [without_explicit_axes(for_jax(leaf)) for leaf in jax.tree.leaves(sources)]
    if not isinstance(sources, RowOracle):
        convert.count_qubits(sources.shape[1:], options.pad)
        return jax.tree_util.Partial(_Members(options), None, key), arrays
    shapes = [jax.ShapeDtypeStruct(a.shape[1:], jax.typeof(a).dtype) for a in arrays]
    rule = trace_rules(jax.tree.unflatten(jax.tree.structure(sources), shapes), None)
    return jax.tree_util.Partial(_Members(options), dataclasses.replace(rule, args=[]), key), arrays


@dataclasses.dataclass(frozen=True)
class _Members:
    """Decodes members of a batch. Equal instances share compiled code."""

    options: Options

    def __call__(
        self, rule: RuleSource | None, key: Array, arrays: list[Array], numbers: Array
    ) -> Result:
        def one(member: tuple[list[Array], Array]) -> Result:
            own, number = member
            if rule is None:
                source = convert.as_source(own[0], self.options.pad, self.options.max_bytes)
            else:
                source = dataclasses.replace(rule, args=own)
            result = decompose_traced(source, self.options, subkey(key, number))
            return dataclasses.replace(result, _x_parts=None)

        return jax.lax.map(one, (arrays, numbers), batch_size=spread.side_by_side())


def _in_turn(sources: Any, count: int, key: Array, options: Options, traced: bool) -> Result:
    key, results = key if traced else np.asarray(key), []
    with progress_bar(options.progress and not traced) as advance:
        for number in range(count):
            if isinstance(sources, list):
                member = sources[number]
            else:
                member = jax.tree.map(functools.partial(_member, number=number), sources)
            results.append(_decompose_member(member, number, subkey(key, number), options))
            if results[-1].terms.n_qubits != results[0].terms.n_qubits:
                raise ValueError(
                    f"All members need the same number of qubits, but member {number} has"
                    f" {results[-1].terms.n_qubits} and member 0 has {results[0].terms.n_qubits}."
                )
            advance("matrices", 1, count)
    return _stack(results, options)


def _member(array: Array, number: int) -> Array:
    with precision_of(array):
        return array[number, ...]


def _decompose_member(member: Any, number: int, key: Array, options: Options) -> Result:
    try:
        source = convert.as_source(member, options.pad, options.max_bytes)
        if in_transformation():
            return decompose_traced(source, options, key)
        return decompose_source(source, key, options._replace(progress=False))
    except NonFiniteError as error:
        outcome = empty_outcome(source.n_qubits, Status.NON_FINITE, str(error))
        return to_result(source, outcome, "", options)
    except Exception as error:
        error.add_note(f"This was member {number} of the batch.")
        raise


def _stack(results: list[Result], options: Options) -> Result:
    length = options.max_terms or max(len(result.terms) for result in results)
    methods = {result.method for result in results} - {""}
    details = [result._detail for result in results if not is_traced(result) and not result.ok]
    shared = functools.partial(
        dataclasses.replace,
        _method=methods.pop() if len(methods) == 1 else "mixed",
        _delta=max(result.delta for result in results),
        _detail=details[0] if details else None,
        _precision=max(
            (result._precision for result in results), key=[None, "double", "single", "half"].index
        ),
        _by_column=next(
            (result._by_column for result in results if not is_traced(result) and not result.ok),
            False,
        ),
        _x_parts=None,
    )
    if any(result._exact is None for result in results):
        shared = functools.partial(shared, _exact=None)
    alike = [
        shared(result, terms=PauliSum(*fitted(result.terms.tree_flatten()[0], length)))
        for result in results
    ]
    return jax.tree.map(lambda *leaves: namespace(*leaves).stack(leaves), *alike)
