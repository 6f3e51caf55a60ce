"""The shapes in the package's signatures are checked while the tests run."""

import jax
import numpy as np
import pytest
from jaxtyping import Float, TypeCheckError
from shape_checks import with_shapes_checked

from jax_sparse_pauli._algebra import action, checks


@pytest.mark.parametrize("transform", [lambda f: f, jax.jit], ids=["NumPy", "jit"])
def test_a_wrong_shape_in_the_package_is_caught(transform):
    entries = transform(lambda z, weights: action.slice_entries(z, weights, 1))
    z = np.array([[0], [1]], np.uint32)
    assert entries(z, np.ones(2)).tolist() == [2, 0]
    # One weight for two terms would broadcast without a sound.
    with pytest.raises(TypeCheckError, match="slice_entries"):
        entries(z, np.ones(1))


def test_only_shapes_are_checked_and_a_function_raises_its_own_errors_first():
    @with_shapes_checked
    def head(items: Float[np.ndarray, " n"], stop: str) -> tuple[Float[np.ndarray, " n"], str]:
        if items.ndim != 1:
            raise ValueError("Pass a vector.")
        return items[:stop], stop

    assert head(np.ones(2), stop=2)[1] == 2
    with pytest.raises(TypeCheckError, match="return value"):
        head(np.ones(2), stop=1)
    with pytest.raises(ValueError, match="Pass a vector"):
        head(np.ones((2, 2)), 2)


def test_a_function_without_shapes_is_not_wrapped():
    assert hasattr(action.slice_entries, "__wrapped__")
    assert not hasattr(checks.check_count, "__wrapped__")
