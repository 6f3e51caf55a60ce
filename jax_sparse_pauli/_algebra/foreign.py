"""The numbers of Torch, Autograd and SymPy, which NumPy alone takes badly or not at all."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from .optional import is_instance


class ForeignValueError(TypeError):
    """Another library's value is more than a number. The message says what to pass instead."""


def to_numpy(value: Any, name: str) -> np.ndarray:
    """`np.asarray`, also of tensors and of lists that hold them."""
    require_plain(value, name)
    if is_instance(value, "torch", "Tensor"):
        return _from_torch(value, name)
    try:
        return np.asarray(value)
    except (RuntimeError, TypeError, ValueError):
        # Only now are the items worth a look each.
        if not isinstance(value, list | tuple):
            raise
        return np.asarray([to_numpy(item, name) for item in value])


def require_plain(value: Any, name: str) -> None:
    """Refuse a value whose gradient would be lost, or that is a symbol."""
    if is_instance(value, "autograd.tracer", "Box"):
        raise ForeignValueError(
            f"{name} is being differentiated by Autograd, as under qml.grad, but only JAX's"
            " gradients pass through here. Use jax.grad and jax.numpy, or decompose the constant"
            " matrices beforehand and weight them with qml.dot(parameters, operators)."
        )
    if is_instance(value, "torch", "Tensor") and value.requires_grad:
        raise ForeignValueError(
            f"{name} needs a Torch gradient, but only JAX's gradients pass through here. For the"
            " values alone, pass tensor.detach()."
        )
    if is_instance(value, "sympy", "Basic", "MatrixBase") and value.free_symbols:
        first = min(map(str, value.free_symbols))
        raise ForeignValueError(
            f"{name} holds the SymPy symbol {first}. Give its parameters values first, as with"
            f" .subs({first}, 0.5), or decompose the matrix that multiplies each of them."
        )
    if is_instance(value, "sympy", "Expr") and not value.is_number and not value.is_Matrix:
        raise ForeignValueError(
            f"{name} holds {value}, which SymPy cannot evaluate. Replace it with .subs first."
        )


def _from_torch(tensor: Any, name: str) -> np.ndarray:
    if str(tensor.layout) != "torch.strided":
        raise ForeignValueError(
            f"{name} is a sparse Torch tensor. Pass tensor.to_dense(), or a SciPy sparse matrix."
        )
    if str(tensor.dtype) == "torch.bfloat16":
        # NumPy lacks this dtype, and a wider one would pass its rounding off as terms.
        return tensor.float().numpy(force=True).astype(jnp.bfloat16)
    try:
        return tensor.numpy(force=True)
    except (NotImplementedError, TypeError) as error:
        raise ForeignValueError(
            f"{name} is a Torch tensor of {tensor.dtype} on {tensor.device}, which NumPy cannot"
            " hold. If it has values, pass tensor.to(torch.complex64), with an atol above their"
            " rounding."
        ) from error
