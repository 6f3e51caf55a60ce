"""What all methods of `PauliSum` share: its arrays, and the ways to take them."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..arrays import Array, for_jax, is_traced, namespace, to_working
from ..checks import require_strings
from ..parts import Parts
from ..repeats import add_repeats
from ..settings import own_settings


class SumBase:
    x: Array
    z: Array
    coeffs: Array

    if TYPE_CHECKING:

        def __init__(self, x: Any, z: Any, coeffs: Any) -> None: ...

    def tree_flatten(self) -> tuple[tuple[Array, Array, Array], None]:
        return (self.x, self.z, self.coeffs), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[Any]) -> Self:
        terms = object.__new__(cls)  # JAX passes placeholders that the checks would refuse.
        terms.__dict__.update(zip(("x", "z", "coeffs"), leaves, strict=True))
        return terms

    @property
    def n_qubits(self) -> int:
        """n, for a 2^n × 2^n matrix."""
        return int(self.x.shape[-1])

    @property
    def _parts(self) -> Parts:
        require_strings(self.x, self.z)
        return Parts(*map(for_jax, (self.x, self.z, self.coeffs)))

    def _computed(self, function: Callable[..., Parts], *arguments: Any) -> Self:
        """The sum that `function(parts, *arguments)` gives."""
        with own_settings(self, [a for a in arguments if isinstance(a, Parts | jax.Array)]):
            return type(self)(*function(self._parts, *arguments))

    def _from_host(self, results: list[Parts], *others: "SumBase") -> list[Self]:
        """Sums that NumPy has computed from this one, in JAX if it or one of `others` is."""
        if namespace(*jax.tree.leaves((self, others))) is jnp:
            with own_settings(self, others):
                results = jax.device_put(results)
        return [self.tree_unflatten(None, parts) for parts in results]

    def _require_single(self) -> None:
        if self.coeffs.ndim > 1:
            raise ValueError(
                f"This is a batch of sums, with coeffs of shape {self.coeffs.shape}."
                " Pick a member first, as in terms[0]."
            )

    @staticmethod
    def _on_host(*arrays: Array) -> list[np.ndarray]:
        if is_traced(arrays):
            raise TypeError(
                "The terms are traced, so their values are not known yet. Return the PauliSum from"
                " the transformed function and convert it outside. To get the coefficients of named"
                " strings inside, use coefficients(source, labels)."
            )
        require_strings(*arrays)
        return [np.asarray(array) for array in jax.device_get(arrays)]

    def _nonzero(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`x`, `z` and `coeffs` in NumPy, without the padding."""
        self._require_single()
        x, z, coeffs = self._on_host(self.x, self.z, self.coeffs)
        keep = slice(None) if coeffs.all() else coeffs != 0
        return x[keep], z[keep], coeffs[keep]

    def _distinct(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each string once, for exports and plots. The doubles are real if the sum is Hermitian."""
        x, z, coeffs = self._nonzero()
        if not np.isfinite(coeffs).all():
            raise ValueError(
                "A coefficient is NaN or infinite. Under jit, vmap or grad that marks a"
                " decomposition that failed: see result.ok and result.message."
            )
        x, z, sums = add_repeats(x, z, to_working(coeffs))
        coeffs = np.asarray(sums)
        kept = coeffs != 0
        return x[kept], z[kept], coeffs[kept] if coeffs.imag.any() else coeffs.real[kept]


def require_sum(other: Any, method: str) -> None:
    if not isinstance(other, SumBase):
        raise TypeError(
            f"{method} takes a PauliSum, but got type {type(other).__name__}. Make one with"
            " PauliSum.from_dict, or from a matrix with decompose(matrix).terms."
        )
