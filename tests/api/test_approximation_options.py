"""The arguments `rtol` and `largest`."""

import jax
import numpy as np
import pytest

import jax_sparse_pauli as jp


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rtol": 0}, "rtol"),
        ({"rtol": 1}, "rtol"),
        ({"rtol": float("nan")}, "rtol"),
        ({"largest": 0}, "largest"),
        ({"rtol": 0.1, "atol": 0.1}, "atol or rtol.*noise"),
        ({"largest": 2, "atol": 0.1}, "atol or largest.*noise"),
        ({"rtol": 0.1, "method": "paper"}, "exact only"),
        ({"largest": 3, "max_terms": 2}, "more terms than max_terms"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        jp.decompose(np.eye(2), **arguments)
    with pytest.raises(ValueError, match=message):
        jp.decompose_batch([np.eye(2)], **arguments)


def test_rtol_alone_gives_no_static_shape():
    with pytest.raises(ValueError, match=r"rtol alone.*largest"):
        jax.jit(lambda matrix: jp.decompose(matrix, rtol=0.1))(np.eye(2))
