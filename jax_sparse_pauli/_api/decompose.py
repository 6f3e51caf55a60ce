"""`decompose`."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._algebra.arrays import in_transformation
from .._algebra.keys import key_data
from .._backend.devices import mesh_of
from .._backend.progress import shown
from .._sources.convert import as_source
from .methods import run_method
from .options import DELTA, MAX_BYTES, check_options
from .result import Result, raising, to_result
from .traced import decompose_traced, require_compilable


def decompose(
    source: Any,
    key: Any = None,
    *,
    max_terms: int | None = None,
    delta: float = DELTA,
    atol: float | None = None,
    rtol: float | None = None,
    largest: int | None = None,
    method: Literal["auto", "sparse", "exact", "paper"] = "auto",
    verify: Literal["auto", "all", "sample"] = "auto",
    pad: bool = False,
    levels: int | Sequence[int] | None = None,
    encoding: Literal["binary", "gray"] = "binary",
    throw: bool = True,
    max_queries: int | None = None,
    max_bytes: int = MAX_BYTES,
    paper_c: float = 8,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
) -> Result:
    """Write a 2^n × 2^n matrix as a sum of Pauli strings, M = Σ α_P P with α_P = tr(P M) / 2^n.

    The terms that share an X part x form a slice, and as a function of the row v the entries
    M[v, v ⊕ x] are the Walsh-Hadamard transform of that slice's coefficients. The sparse decoder
    inverts all slices at once from about 3 (n + 1) p rows, where p is the size of the largest,
    or about 30 p if the terms touch few of many qubits. It then checks its answer on fresh rows.

    Args:
        source: a `RowOracle`, a `HostOracle`, a `DiagonalOracle`, or a stored matrix: an array,
            nested lists, a SciPy or JAX sparse matrix, a `LinearOperator`, or an operator of a
            supported framework.
        key: a JAX PRNG key. `None` means `jax.random.key(0)`, so a call is repeatable.
        max_terms: an upper bound on the number of terms. Under a JAX transformation it is required,
            and the terms are padded to this length with zero coefficients.
        delta: the chance, at most, that a wrong answer passes a sampled check.
        atol: `None` asks for all terms above the rounding of the input's dtype, and for all terms
            of integers. A number asks for the terms at least that large, and treats the rest as
            noise. `result.cutoff` is the size under which a term may be missing.
        rtol: asks for an approximation: few terms T with ‖M − T‖_F ≤ rtol ‖M‖_F. They are the
            fewest possible if the matrix is read in full. It cannot be combined with `atol`.
        largest: asks for an approximation by at most this many terms, the largest that can be
            found. With `rtol` the call stops at whichever comes first, and is ok only if `rtol`
            was met; `max_terms` then means the same. It takes the place of `max_terms` under a
            JAX transformation.
        method: "sparse", "exact" (a full transform of each occupied slice), "paper" (the published
            algorithm, which needs `max_terms`), or "auto" for the cheapest that is right.
        verify: "all" checks every entry, "sample" trusts that there are few terms, and "auto"
            is "all" for a stored matrix, and for an oracle of up to 16 qubits if `max_queries`
            allows, unless `max_terms` is given without `rtol` or `largest`. Otherwise it is
            "sample".
        pad: whether to pad a matrix of another shape with zeros, which adds eigenvalues of 0.
        levels: for a stored matrix on sites that are not all qubits, the number of states of each
            site in the order of the Kronecker factors, or one number for all. A site takes
            ⌈log2 levels⌉ qubits, and an unused code stands for its top level, frozen. That keeps
            the ends of a Hermitian spectrum, and local terms stay local. NetKet and QuTiP operators
            bring their own levels.
        encoding: how a level is written on its site's qubits: "binary", or "gray", in which
            neighbouring levels differ in one qubit.
        throw: if false, a failure returns the partial terms with `ok` false.
        max_queries: the budget of row and entry queries. For an oracle it is by default
            20,000 (n + 1), kept between 2 and 4 million, and 10^9 with `method="paper"`.
        max_bytes: the limit on the working tables, and on the result at 2n + 16 bytes a term.
        paper_c: the paper's constant c, the bins for each term.
        progress: whether to show a progress bar on standard error, in an ordinary call.
        devices: JAX devices, such as `jax.devices()`, that share the rows of a `RowOracle` or of a
            stored matrix. Under `jax.distributed`, every process makes the same call. A source
            that only Python can answer stays on the host.

    Returns:
        A `Result`, with the `terms` and what is known about them.

    Raises:
        DecompositionError: if no answer passed the check. Under a JAX transformation `ok` is false
            and the coefficients are NaN instead.
        ValueError, TypeError: for malformed input.

    >>> decompose([[1, 2], [2, -1]]).terms.to_dict()
    {'Z': (1+0j), 'X': (2+0j)}
    """
    options = check_options(**locals())
    key, matrix = key_data(key), as_source(source, options.fit, options.max_bytes, mesh_of(devices))
    if in_transformation():
        require_compilable(options)
        return decompose_traced(matrix, key, options=options)
    with shown(options.progress):
        result = to_result(matrix, *run_method(matrix, np.asarray(key), options), options)
    return raising(result) if options.throw else result
