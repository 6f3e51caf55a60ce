"""Decoding the members of a batch one after another, each as by `decompose`."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np

from .._algebra.arrays import Array, in_transformation, is_traced, namespace
from .._algebra.keys import subkey
from .._algebra.pauli_sum import PauliSum
from .._backend import progress
from .._backend.tables import fitted
from .._solvers.outcome import Status, empty_outcome
from .._sources import convert
from .._sources.source import NonFiniteError
from .decompose import decompose_source
from .members import member_of, naming_member
from .options import Options
from .result import Result, to_result
from .transformed import decompose_traced

_MIXED_NOTICE = "Some members of the batch were padded or encoded, and not all alike"


def in_turn(sources: Any, count: int, key: Array, options: Options, traced: bool) -> Result:
    key, results = key if traced else np.asarray(key), []
    with progress.shown(options.progress and not traced):
        for number in range(count):
            results.append(decompose_member(sources, number, key, options))
            if results[-1].terms.n_qubits != results[0].terms.n_qubits:
                raise ValueError(
                    f"All members need the same number of qubits, but member {number} has"
                    f" {results[-1].terms.n_qubits} and member 0 has {results[0].terms.n_qubits}."
                )
            progress.advance("matrices", 1, count)
    return _stack(results, options)


def decompose_member(sources: Any, number: int, key: Array, options: Options) -> Result:
    with naming_member(number):
        source = convert.as_source(member_of(sources, number), options.fit, options.max_bytes)
        if in_transformation():
            return decompose_traced(source, subkey(key, number), options=options)
        try:
            return decompose_source(source, subkey(key, number), options._replace(progress=False))
        except NonFiniteError as error:
            outcome = empty_outcome(source.n_qubits, Status.NON_FINITE, str(error))
            return to_result(source, outcome, "", options)


def _stack(results: list[Result], options: Options) -> Result:
    length = options.max_terms or max(len(result.terms) for result in results)
    methods = {result.method for result in results} - {""}
    notices = {result._notice for result in results}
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
        _notice=notices.pop() if len(notices) == 1 else _MIXED_NOTICE,
    )
    if any(result._exact is None for result in results):
        shared = functools.partial(shared, _exact=None)
    alike = [
        shared(result, terms=PauliSum(*fitted(result.terms.tree_flatten()[0], length)))
        for result in results
    ]
    return jax.tree.map(lambda *leaves: namespace(*leaves).stack(leaves), *alike)
