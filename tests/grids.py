"""Functions on grids, and the true error of their approximations, without the library's code.

A function takes `xp`, NumPy or `jax.numpy`, one to three coordinates in [0, 1), and any
parameters by keyword only.
"""

import functools

import jax.numpy as jnp
import numpy as np
import scipy.sparse

import jax_sparse_pauli as jp


def _radius(xp, *coordinates):
    return xp.sqrt(sum((x - 0.45) ** 2 for x in coordinates))


SMOOTH = {
    "Gaussian": lambda xp, x: xp.exp(-((x - 0.4) ** 2) / 0.02),
    "Morse": lambda xp, x: (1 - xp.exp(-3 * (x - 0.3))) ** 2,
    "double well": lambda xp, x: ((4 * x - 2.1) ** 2 - 1) ** 2,
    "Lorentzian": lambda xp, x: 1 / (1 + 100 * (x - 0.37) ** 2),
    "cosine": lambda xp, x: xp.cos(2 * np.pi * 5.3 * x),
    "cosine, 37 periods": lambda xp, x: xp.cos(2 * np.pi * 37.3 * x),
    "wave packet": lambda xp, x: xp.exp(-((x - 0.55) ** 2) / 0.03 + 25j * x),
    "Gaussian, 2D": lambda xp, x, y: xp.exp(-((x - 0.4) ** 2 + (y - 0.55) ** 2 + x * y / 4) / 0.3),
    "Hénon-Heiles, 2D": lambda xp, x, y: x * x + y * y + 2 * x * x * y - 2 * y**3 / 3,
    "plane wave, 3D": lambda xp, x, y, z: xp.sin(x + 0.7 * y - 0.4 * z),
    "soft Coulomb, 3D": lambda xp, x, y, z: 1 / xp.hypot(_radius(xp, x, y, z), 0.2),
}
ROUGH = {
    "kink": lambda xp, x: xp.abs(x - 0.37),
    "barrier": lambda xp, x: 1.0 * (xp.abs(x - 0.47) < 0.21),
}
FUNCTIONS = SMOOTH | ROUGH


def widths(function, n):
    """The qubits of each coordinate. The first coordinate has the leading ones."""
    count = function.__code__.co_argcount - 1
    return [(n + axis) // count for axis in range(count)]


def _cost(function, n, x, parameters):
    parts = jnp.split(x, np.cumsum(widths(function, n))[:-1])
    coordinates = [part @ 0.5 ** np.arange(1, len(part) + 1) for part in parts]
    return function(jnp, *coordinates, **parameters)


@functools.cache
def _rule(function, n):
    return functools.partial(_cost, function, n)


def oracle(function, n, **parameters):
    return jp.DiagonalOracle(_rule(function, n), n, (parameters,))


def stored(function, n, **parameters):
    """The same matrix in host memory, where nothing compiles."""
    return scipy.sparse.diags_array(values(function, n, np.arange(1 << n), **parameters)).tocsr()


def values(function, n, rows, **parameters):
    """At row numbers, for n up to 62."""
    coordinates, below = [], n
    for width in widths(function, n):
        below -= width
        coordinates.append((rows >> below & ((1 << width) - 1)) / 2**width)
    return function(np, *coordinates, **parameters)


def walsh(table):
    """The unnormalised transform."""
    for bit in range(len(table).bit_length() - 1):
        pairs = table.reshape(-1, 2, 1 << bit)
        table = np.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], 1).ravel()
    return table


def numbers(strings):
    return np.asarray(strings) @ (1 << np.arange(strings.shape[1], dtype=np.int64)[::-1])


def differences(entries, z, weights, basis, offset=0):
    """`entries(rows)` and what terms leave of them, on the span of `basis` shifted by `offset`."""
    rows = np.array([offset])
    for word in basis:
        rows = np.concatenate([rows, rows ^ word])
    bins = sum((np.bitwise_count(z & word) & 1).astype(int) << j for j, word in enumerate(basis))
    table = np.zeros(len(rows), weights.dtype)
    np.add.at(table, bins, np.where(np.bitwise_count(z & offset) & 1, -weights, weights))
    true = entries(rows)
    return true, true - walsh(table)


def subspaces(n, axes, n_bits=18, count=4):
    """All rows, or random subspaces that take each value of the leading qubits of every axis."""
    if n <= 22:
        return [(1 << np.arange(n), 0)]
    rng, ends = np.random.default_rng(99), np.cumsum(axes[::-1])
    leading = [end - 1 - j for end in ends for j in range(min(n_bits // len(axes), min(axes)))]
    others = (1 << n) - 1 - sum(1 << int(place) for place in leading)
    return [
        ((1 << np.array(leading)) | (rng.integers(1 << n, size=len(leading)) & others), offset)
        for offset in rng.integers(1 << n, size=count)
    ]


def true_error(function, terms, **parameters):
    """The relative Frobenius error of a diagonal sum: exact up to 22 qubits, and else sampled."""
    n, weights = terms.n_qubits, np.asarray(terms.coeffs, complex)
    assert not np.any(terms.x)
    entries = functools.partial(values, function, n, **parameters)
    weights = weights if weights.imag.any() else weights.real
    squares = [
        [
            np.vdot(part, part).real
            for part in differences(entries, numbers(terms.z), weights, *span)
        ]
        for span in subspaces(n, widths(function, n))
    ]
    total, error = np.sum(squares, axis=0)
    return np.sqrt(error / total)


def least_errors(function, n, **parameters):
    """The least relative error of 0, 1, 2, ... terms."""
    return _errors_of_cuts(walsh(values(function, n, np.arange(1 << n), **parameters)))


def _errors_of_cuts(weights):
    power = np.sort(np.abs(weights) ** 2, axis=None).cumsum()
    return np.sqrt(power[::-1] / power[-1])


def _conductance(xp, x):
    return 1 + 0.5 * xp.sin(2 * np.pi * x + 0.3)


def _stencil_values(xp, x, step):
    """Of -(a u')' + V u, for the points below, at and above x."""
    below, above = _conductance(xp, x - step / 2), _conductance(xp, x + step / 2)
    return -below, below + above + 4 * (x - 0.5) ** 2, -above


def _stencil_row(row):
    n = len(row)
    # Adding or subtracting 1 flips the bits up to the first that stops the carry.
    flips = [jnp.append(jnp.cumprod(bits[:0:-1])[::-1], 1).astype(bool) for bits in (~row, row)]
    values = _stencil_values(jnp, row @ 0.5 ** np.arange(1, n + 1), 0.5**n)
    return jnp.stack([row ^ flips[0], row, row ^ flips[1]]), jnp.stack(values)


def stencil(n):
    """A three-point stencil with smooth coefficients on a ring."""
    return jp.RowOracle(_stencil_row, n)


def stencil_entries(n, x, rows):
    """M[v, v ⊕ x] for the rows v."""
    columns = [(rows + step) % (1 << n) for step in (-1, 0, 1)]
    values = _stencil_values(np, rows / 2**n, 0.5**n)
    return sum(np.where(c == rows ^ x, v, 0) for c, v in zip(columns, values, strict=True))


def least_stencil_errors(n):
    slices = (stencil_entries(n, (1 << j) - 1, np.arange(1 << n)) for j in range(n + 1))
    return _errors_of_cuts(list(map(walsh, slices)))


def stencil_error(terms):
    """The relative error, on all rows or on subspaces that hold the first and the last qubits."""
    n, x, z = terms.n_qubits, numbers(terms.x), numbers(terms.z)
    weights = np.asarray(terms.coeffs) * (-1j) ** (np.bitwise_count(x & z) % 4)
    spans, squares = subspaces(n, [n - 14, 14], 28, count=1), []
    spans = spans if n <= 22 else [(spans[0][0][np.r_[:14, 14:20]], spans[0][1])]
    for part in {*x.tolist(), *((1 << j) - 1 for j in range(n + 1))}:
        entries, own = functools.partial(stencil_entries, n, part), x == part
        pair = differences(entries, z[own], weights[own], *spans[0])
        squares.append([np.vdot(values, values).real for values in pair])
    total, error = np.sum(squares, axis=0)
    return np.sqrt(error / total)
