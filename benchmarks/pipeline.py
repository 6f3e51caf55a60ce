"""What follows a decomposition, and batches of small matrices, beside the peers."""

import functools
import time
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import models
import numpy as np
import scipy.sparse
import truth
from jax.experimental import sparse

import jax_sparse_pauli as jp

from . import batch, released
from .measure import Contender, megabytes, print_table, race, reset_peak, seconds

_STACKS = {2: 4096, 4: 4096, 6: 2048}
"""Qubits, and how many matrices."""


def _normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def _state(n_qubits: int) -> np.ndarray:
    state = _normal(2**n_qubits)
    return state / np.linalg.norm(state)


def _near(expected: Any, read: Callable[[Any], Any] = lambda a: a) -> Callable[[Any], None]:
    return lambda answer: np.testing.assert_allclose(read(answer), expected, rtol=0, atol=1e-9)


def _each(contenders: Callable[[str, ModuleType], list[Contender]]) -> list[Contender]:
    return [one for pair in released.libraries().items() for one in contenders(*pair)]


def _through_product(terms: Any, state: Any) -> Any:
    return state.conj() @ (terms @ state)


def memory() -> None:
    """The temporaries and outputs that XLA allots to the gradient for N₂, in states of 16 MiB."""
    jax.config.update("jax_enable_x64", True)
    terms, state, rows = jp.PauliSum.from_dict(truth.molecule("n2_sto3g")), _state(20), []
    arguments = jax.device_put((terms.coeffs, state, terms.x, terms.z))

    def compiled(energy: Callable[..., Any]) -> Any:
        def value(coeffs: jax.Array, state: jax.Array, x: jax.Array, z: jax.Array) -> jax.Array:
            return energy(jp.PauliSum(x, z, coeffs), state).real

        return jax.jit(jax.grad(value, (0, 1))).lower(*arguments).compile()

    for name, energy in ("expectation", jp.PauliSum.expectation), ("through @", _through_product):
        start = time.perf_counter()
        program = compiled(energy)
        elapsed, sizes = time.perf_counter() - start, program.memory_analysis()
        allotted = (sizes.temp_size_in_bytes + sizes.output_size_in_bytes) / state.nbytes
        rows.append([name, f"{allotted:,.1f}", seconds(elapsed), "", ""])
        if energy is jp.PauliSum.expectation:
            before, start = reset_peak(), time.perf_counter()
            by_coeffs, by_state = jax.block_until_ready(program(*arguments))
            rise = (megabytes("VmHWM") - before) * 2**20 / state.nbytes
            rows[-1][3:] = f"{rise:.1f}", seconds(time.perf_counter() - start)
            # The energy is linear in the coefficients, and quadratic in the state.
            _near(terms.expectation(state))([by_coeffs @ terms.coeffs, by_state @ state / 2])
    print_table(["", "states allotted", "compiling", "rise of the process, states", "run"], rows)


def _expectations(name: str) -> list[Contender]:
    from qiskit.quantum_info import SparsePauliOp, Statevector

    labelled = truth.molecule(name)
    terms, operator = jp.PauliSum.from_dict(labelled), SparsePauliOp.from_list(labelled.items())
    vector = Statevector(state := _state(terms.n_qubits))
    check = _near(terms.expectation(state))

    def both_ways(name: str, library: ModuleType) -> list[Contender]:
        own, jitted = library.PauliSum.from_dict(labelled), jax.jit(library.PauliSum.expectation)
        on_device = jax.device_put((own, state))
        return [
            Contender(name, lambda _: own.expectation(state), check),
            Contender(f"{name}, under jit", lambda _: jitted(*on_device), check),
        ]

    return [
        Contender("Qiskit", lambda _: vector.expectation_value(operator), check),
        *_each(both_ways),
    ]


def expectation() -> None:
    jax.config.update("jax_enable_x64", True)
    rows = []
    for name, repeats in ("h2o_sto3g", 7), ("n2_sto3g", 2):
        race(*(everyone := _expectations(name)), repeats=repeats)
        rows += [
            [name, c.name, seconds(c.warm), seconds(c.first), f"{everyone[0].warm / c.warm:.2g}"]
            for c in everyone
        ]
    print_table(["", "", "warm", "first call", "speed / Qiskit"], rows)


def _exporting(many: dict[str, complex], name: str, library: ModuleType) -> list[Contender]:
    def of(terms: dict[str, complex], row: int = 123_456) -> Contender:
        own = library.PauliSum.from_dict(terms)
        columns, values = zip(*models.Python(terms).row(row), strict=True)
        check = _near(values, lambda matrix: [matrix[row, column] for column in columns])
        return Contender(name, lambda _: own.to_scipy(), check)

    return [of(dict(list(many.items())[::100])), of(many)]


def to_scipy() -> None:
    """Four slices on 18 qubits, and 100 times the terms in the same slices."""
    rows = []
    for count in (40, 200):
        many = models.random_terms(0, 18, 100 * count, 4)
        race(*(everyone := _each(functools.partial(_exporting, many))), repeats=3)
        for small, large in zip(everyone[::2], everyone[1::2], strict=True):
            times = seconds(small.warm), seconds(large.warm), f"{large.warm / small.warm:.2g}"
            rows.append([f"{count} and {100 * count:,}", small.name, *times])
    print_table(["terms", "", "few", "many", "ratio"], rows)


def _stacks() -> Any:
    """Each size, with all 4^n terms: general matrices, and Hermitian ones."""
    for n, count in _STACKS.items():
        stack = _normal(count, 2**n, 2**n)
        yield n, "general", stack
        yield n, "Hermitian", np.ascontiguousarray(stack + stack.mT.conj())


def _decomposing(stack: np.ndarray) -> list[Contender]:
    from qiskit.quantum_info import SparsePauliOp

    expected = dict(SparsePauliOp.from_operator(stack[-1], atol=0, rtol=0).to_list())

    def check(result: Any) -> None:
        assert result.ok.all()
        truth.assert_same_terms(result[len(stack) - 1].terms, expected)

    def both_ways(name: str, library: ModuleType) -> list[Contender]:
        call = functools.partial(library.decompose_batch, stack)
        return [
            Contender(name, lambda _: call(), check),
            Contender(f"{name}, with max_terms", lambda _: call(max_terms=stack[0].size), check),
        ]

    loop = Contender("Qiskit loop", lambda _: list(map(SparsePauliOp.from_operator, stack)), len)
    return [loop, *_each(both_ways)]


def _tabulating(stack: np.ndarray) -> list[Contender]:
    from pauli_lcu import pauli_coefficients

    def loop(_: int) -> np.ndarray:
        tables = stack.copy()  # It overwrites its input.
        for table in tables:
            pauli_coefficients(table)
        return tables

    check = _near(loop(0)[::97], lambda tables: tables[::97])

    def ours(name: str, library: ModuleType) -> list[Contender]:
        return [Contender(name, lambda _: library.dense_coefficients(stack), check)]

    return [Contender("pauli_lcu loop", loop, check), *_each(ours)]


def _on_stacks(contenders: Callable[[np.ndarray], list[Contender]]) -> None:
    """The time for each matrix."""
    rows = []
    for n, kind, stack in _stacks():
        race(*(everyone := contenders(stack)), repeats=3)
        rows.append([n, kind, *(f"{c.warm / len(stack) * 1e6:,.2f} µs" for c in everyone)])
    print_table(["n", "", *(contender.name for contender in everyone)], rows)


def stacks() -> None:
    _on_stacks(_decomposing)


def tables() -> None:
    _on_stacks(_tabulating)


def _sparse_batch(n_qubits: int, count: int) -> list[Contender]:
    members = [models.random_terms(seed, n_qubits, 8) for seed in range(count)]
    listed = [jp.PauliSum.from_dict(terms).to_scipy().tocoo() for terms in members]
    arrays = [m.data for m in listed], [np.stack(m.coords, axis=1) for m in listed]
    stack = sparse.BCOO(tuple(map(jnp.array, arrays)), shape=(count, *listed[0].shape))

    def both_ways(name: str, library: ModuleType) -> list[Contender]:
        mapped = jax.jit(jax.vmap(functools.partial(library.decompose, max_terms=8)))

        def check(result: Any) -> None:
            assert isinstance(result, library.Result)
            truth.assert_same_terms(result[count - 1].terms, members[-1])

        return [
            Contender(name, lambda _: library.decompose_batch(stack, max_terms=8), check),
            Contender(f"{name}, jit(vmap)", lambda _: mapped(stack), check),
        ]

    return _each(both_ways)


def bcoo() -> None:
    """Batches with 8 terms in 4 slices for each member."""
    jax.config.update("jax_enable_x64", True)
    rows = []
    for n, count in (6, 256), (12, 64):
        race(*(everyone := _sparse_batch(n, count)))
        rows += [[n, count, c.name, seconds(c.warm), seconds(c.first)] for c in everyone]
    print_table(["n", "members", "", "warm", "first call"], rows)


def rules() -> None:
    """1,024 rules at n=20, k=40."""
    pairs = {name: batch.contenders(lib, 1024) for name, lib in released.libraries().items()}
    race(*(contender for pair in pairs.values() for contender in pair), repeats=2)
    rows = []
    for name, (together, apart) in pairs.items():
        each, one = together.warm / 1024, apart.warm / batch.SINGLES
        rows.append([name, *map(seconds, (each, one, together.first)), f"{each / one:.2g}"])
    print_table(["", "for each member", "one jitted call", "first call", "ratio"], rows)


def _naming(source: Any, matrix: Any) -> list[Contender]:
    terms = jp.decompose(source).terms
    labels, check = terms.labels(), _near(terms.coeffs)
    assert abs(terms.to_scipy() - matrix).max() < 1e-12
    return [
        Contender("", lambda _: jp.decompose(source).terms.coeffs, check),
        Contender("", lambda _: jp.coefficients(source, labels), check),
        Contender("", lambda _: jp.coefficients(source, terms), check),
    ]


def named() -> None:
    """`coefficients` of all strings of a tridiagonal matrix of 4,096 rows."""
    jax.config.update("jax_enable_x64", True)
    generator, rows = np.random.default_rng(0), []
    bands = {
        "Laplacian": [-1.0, 2.0, -1.0],
        "random": [generator.normal(size=length) for length in (4095, 4096, 4095)],
    }
    for name, values in bands.items():
        matrix = scipy.sparse.diags_array(values, offsets=[-1, 0, 1], shape=(4096, 4096)).tocsr()
        for form, source in ("CSR", matrix), ("BCOO", sparse.BCOO.from_scipy_sparse(matrix)):
            found, *others = everyone = _naming(source, matrix)
            race(*everyone)
            cells = [f"{seconds(c.warm)}, {c.warm / found.warm:.2g}×" for c in others]
            rows.append([name, form, f"{len(found.call(0)):,}", seconds(found.warm), *cells])
    print_table(["", "", "strings", "decompose", "by labels", "by a PauliSum"], rows)


JOBS = {
    job.__name__: job for job in (memory, expectation, to_scipy, stacks, tables, bcoo, rules, named)
}
