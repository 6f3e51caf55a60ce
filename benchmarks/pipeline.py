"""What follows a decomposition, and batches of small matrices, beside Qiskit and the release."""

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
_RELEASE_MEMBERS = 256
"""The release is given only the start of a stack. All times are for one matrix."""


def _normal(*shape: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def _state(n_qubits: int) -> np.ndarray:
    state = _normal(2**n_qubits)
    return state / np.linalg.norm(state)


def _near(expected: Any, read: Callable[[Any], Any] = lambda a: a) -> Callable[[Any], None]:
    return lambda answer: np.testing.assert_allclose(read(answer), expected, rtol=0, atol=1e-9)


def _through_product(terms: Any, state: Any) -> Any:
    return state.conj() @ (terms @ state)


def memory() -> None:
    """The temporaries and outputs that XLA allots to the gradient for N₂, in states of 16 MiB."""
    jax.config.update("jax_enable_x64", True)
    terms, state, rows = jp.PauliSum.from_dict(truth.molecule("n2_sto3g")), _state(20), []
    arguments = jax.device_put((terms.coeffs, state, terms.x, terms.z))

    def compiled(library: ModuleType, energy: Callable[..., Any]) -> Any:
        def value(coeffs: jax.Array, state: jax.Array, x: jax.Array, z: jax.Array) -> jax.Array:
            return energy(library.PauliSum(x, z, coeffs), state).real

        return jax.jit(jax.grad(value, (0, 1))).lower(*arguments).compile()

    for name, library, energy in [
        ("expectation", jp, jp.PauliSum.expectation),
        ("through @", jp, _through_product),
        ("the release, through @", released.package(), _through_product),
    ]:
        start = time.perf_counter()
        program = compiled(library, energy)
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
    terms, old = (lib.PauliSum.from_dict(labelled) for lib in (jp, released.package()))
    state, operator = _state(terms.n_qubits), SparsePauliOp.from_list(labelled.items())
    vector, jitted = Statevector(state), jax.jit(jp.PauliSum.expectation)
    on_device, check = jax.device_put((terms, state)), _near(terms.expectation(state))
    return [
        Contender("Qiskit", lambda _: vector.expectation_value(operator), check),
        Contender("expectation", lambda _: terms.expectation(state), check),
        Contender("under jit", lambda _: jitted(*on_device), check),
        Contender("the release, through @", lambda _: _through_product(old, state), check),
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


def _exporting(library: ModuleType, terms: dict[str, complex]) -> Contender:
    own, row = library.PauliSum.from_dict(terms), 123_456
    columns, values = zip(*models.Python(terms).row(row), strict=True)
    check = _near(values, lambda matrix: [matrix[row, column] for column in columns])
    return Contender("", lambda _: own.to_scipy(), check)


def to_scipy() -> None:
    """Four slices on 18 qubits, and 100 times the terms in the same slices."""
    rows = []
    for count in (40, 200):
        many = models.random_terms(0, 18, 100 * count, 4)
        few = dict(list(many.items())[::100])
        pairs = [[_exporting(lib, t) for t in (few, many)] for lib in (jp, released.package())]
        race(*pairs[0], *pairs[1], repeats=3)
        rows.append([f"{count} and {100 * count:,}"])
        for small, large in pairs:
            rows[-1] += [seconds(small.warm), seconds(large.warm), f"{large.warm / small.warm:.2g}"]
    print_table(["terms", "few", "many", "ratio", "release: few", "many", "ratio"], rows)


def _stacks() -> Any:
    """Each size, with all 4^n terms: general matrices, and Hermitian ones."""
    for n, count in _STACKS.items():
        stack = _normal(count, 2**n, 2**n)
        yield n, "general", stack
        yield n, "Hermitian", np.ascontiguousarray(stack + stack.mT.conj())


def _decomposing(stack: np.ndarray) -> list[Contender]:
    from qiskit.quantum_info import SparsePauliOp

    start, old = stack[:_RELEASE_MEMBERS], released.package()
    expected = dict(SparsePauliOp.from_operator(start[-1], atol=0, rtol=0).to_list())

    def check(result: Any) -> None:
        assert result.ok.all()
        truth.assert_same_terms(result[len(start) - 1].terms, expected)

    return [
        Contender("", lambda _: list(map(SparsePauliOp.from_operator, stack)), len),
        Contender("", lambda _: jp.decompose_batch(stack), check),
        Contender("", lambda _: jp.decompose_batch(stack, max_terms=stack[0].size), check),
        Contender("", lambda _: old.decompose_batch(start), check),
    ]


def stacks() -> None:
    rows = []
    for n, kind, stack in _stacks():
        race(*(everyone := _decomposing(stack)), repeats=2)
        counts = 3 * [len(stack)] + [_RELEASE_MEMBERS]
        qiskit, *others = (c.warm / count for c, count in zip(everyone, counts, strict=True))
        cells = [f"{each * 1e6:,.1f} µs, {qiskit / each:.2g}×" for each in others]
        rows.append([n, kind, f"{qiskit * 1e6:,.1f} µs", *cells])
    print_table(["n", "", "Qiskit loop", "decompose_batch", "with max_terms", "release"], rows)


def _tabulating(stack: np.ndarray) -> list[Contender]:
    from pauli_lcu import pauli_coefficients

    def loop(_: int) -> np.ndarray:
        tables = stack.copy()  # It overwrites its input.
        for table in tables:
            pauli_coefficients(table)
        return tables

    check = _near(loop(0)[::97], lambda tables: tables[::97])
    return [
        Contender("", loop, check),
        Contender("", lambda _: jp.dense_coefficients(stack), check),
    ]


def tables() -> None:
    rows = []
    for n, kind, stack in _stacks():
        race(*(pair := _tabulating(stack)), repeats=3)
        times = [f"{contender.warm / len(stack) * 1e6:.3g} µs" for contender in pair]
        rows.append([n, kind, *times, f"{pair[0].warm / pair[1].warm:.2g}"])
    print_table(["n", "", "pauli_lcu loop", "dense_coefficients", "speed / pauli_lcu"], rows)


def _sparse_batch(n_qubits: int, count: int) -> list[Contender]:
    members = [models.random_terms(seed, n_qubits, 8) for seed in range(count)]
    listed = [jp.PauliSum.from_dict(terms).to_scipy().tocoo() for terms in members]
    arrays = [m.data for m in listed], [np.stack(m.coords, axis=1) for m in listed]
    stack = sparse.BCOO(tuple(map(jnp.array, arrays)), shape=(count, *listed[0].shape))

    def both_ways(library: ModuleType) -> list[Contender]:
        mapped = jax.jit(jax.vmap(functools.partial(library.decompose, max_terms=8)))

        def check(result: Any) -> None:
            assert isinstance(result, library.Result)
            truth.assert_same_terms(result[count - 1].terms, members[-1])

        return [
            Contender("", lambda _: library.decompose_batch(stack, max_terms=8), check),
            Contender("", lambda _: mapped(stack), check),
        ]

    return [*both_ways(jp), *both_ways(released.package())]


def bcoo() -> None:
    """Batches with 8 terms in 4 slices for each member."""
    jax.config.update("jax_enable_x64", True)
    rows = []
    for n, count in (6, 256), (12, 64):
        race(*(everyone := _sparse_batch(n, count)))
        rows.append([n, count, *(f"{seconds(c.warm)}; {seconds(c.first)}" for c in everyone)])
    ways = ["decompose_batch: warm; first", "jit(vmap)"]
    print_table(["n", "members", *ways, *(f"release: {way}" for way in ways)], rows)


def rules() -> None:
    """1,024 rules at n=20, k=40."""
    pairs = {"today": jp, "the release": released.package()}
    pairs = {name: batch.contenders(library, 1024) for name, library in pairs.items()}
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
