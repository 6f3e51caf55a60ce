"""Derivatives of an approximation.

With the strings and the rows held fixed, the fit is a linear map of the source's values. Its
derivative is that map again, so the folds are read once more, in a form that JAX can transpose.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Inexact

from ..._algebra import action
from ..._algebra.arrays import Array, floor_log2
from ..._algebra.walsh import spectrum
from ..._backend.primitives import tangent_only
from ..._backend.tables import taken
from ..._sources.source import Source
from ..outcome import Packed
from ..queries.slices import DIFFERENTIATED_BYTES, entries_in
from ..terms import look_up
from .sketch import Fit, cells_of
from .state import State

_FIT_STEPS = 32
"""From zero to rounding. A step gains a factor of 4, since there are 18 rows for each term."""


def _weights(source: Source, state: State) -> Inexact[Array, "terms"]:
    """Those of all terms held, fitted to the rows of the sketch."""
    hashing, survey, fit = state.sketch.hashing, state.survey, Fit.of(state.sketch, state.terms)
    n_rows = 1 << (hashing.basis.shape[1] - 1)
    row_bytes = max(source.width, len(survey.x)) * source.n_qubits
    at_once = min(1 << floor_log2(DIFFERENTIATED_BYTES // row_bytes), n_rows)
    known = jnp.arange(len(survey.x)) < survey.n_slices

    @jax.checkpoint
    def cells(number: Array) -> Array:
        rows = hashing.fold(number).row_finder()(jnp.arange(n_rows))
        entries = jax.checkpoint(lambda some: entries_in(source, survey.x, some))
        table = jax.lax.map(entries, rows.reshape(n_rows // at_once, at_once, -1))
        bins = spectrum(table.swapaxes(0, 1).reshape(-1, n_rows) * known[:, None])
        return cells_of(taken(hashing, number[None]), bins, fit.n_cells)[0]

    target = fit.correlations(jax.lax.map(cells, jnp.arange(len(hashing.salt))))
    return jax.lax.custom_linear_solve(
        fit.normal, target, lambda _, b: fit.solved(b * fit.live, _FIT_STEPS), symmetric=True
    )


def with_derivative(source: Source, state: State, terms: Packed) -> Packed:
    """The same `terms`, which are some of the state's, with coefficients that have derivatives."""
    x, z = state.survey.x[state.terms.slice], state.terms.z
    held = Packed(x, z, action.to_coefficients(x, z, _weights(source, state), source.transposed))
    refitted = look_up(held, terms.x, terms.z) * (terms.coeffs != 0)
    return terms._replace(coeffs=terms.coeffs + tangent_only(refitted))
