"""Products and groups of sums beside Qiskit, and fastfermion and TenCirPauli if installed."""

import functools
import importlib
import importlib.util
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import scipy.sparse
import truth
from jax.experimental.sparse import BCOO

import jax_sparse_pauli as jp

from .measure import Contender, print_table, race, seconds

_PEER_ATOL = 1e-14
"""The peers have no rule for cancellation, and get a cut between the rounding and the terms."""


def _peer(name: str) -> Any:
    if importlib.util.find_spec(name) is None:
        print(f"{name} is not installed, and is left out.\n")
        return None
    return importlib.import_module(name)


def _tridiagonal(size: int) -> Any:
    return scipy.sparse.diags([-0.7, 2.3, -1.1], [-1, 0, 1], shape=(size, size), format="csr")


def _products(terms: jp.PauliSum, check: Callable[..., None], all_pairs: bool) -> list[Contender]:
    """a†a by each library. Those that hold `all_pairs` take part only if these fit in memory."""
    adjoint, everyone = terms.adjoint(), []

    def enter(name: str, call: Callable[[], Any], read: Callable[[Any], jp.PauliSum]) -> None:
        everyone.append(Contender(name, lambda _: call(), lambda answer: check(name, read(answer))))

    enter("product", lambda: adjoint.product(terms), lambda found: found)
    if all_pairs:
        enter("@ and simplify", lambda: (adjoint @ terms).simplify(), lambda found: found)
        left, right = adjoint.to_qiskit(), terms.to_qiskit()
        enter("Qiskit", lambda: left.dot(right).simplify(_PEER_ATOL, 0), jp.PauliSum.from_qiskit)
    if fastfermion := _peer("fastfermion"):
        p, q = (fastfermion.from_openfermion(own.to_openfermion()) for own in (adjoint, terms))

        def read_polynomial(found: Any) -> jp.PauliSum:
            labelled = {str(string): value for string, value in found.terms.items()}
            return jp.PauliSum.from_dict(labelled, terms.n_qubits)

        enter("fastfermion", lambda: (p * q).compress(_PEER_ATOL), read_polynomial)
    if all_pairs and (tencirpauli := _peer("tencirpauli")):
        own = tencirpauli.PauliOperator.from_terms(terms.n_qubits, list(terms.to_dict().items()))
        own_adjoint = own.adjoint()
        enter(
            "TenCirPauli",
            lambda: own_adjoint.multiply(own),
            lambda found: jp.PauliSum.from_dict(found.to_dict()),
        )
    return everyone


def _race_products(terms: jp.PauliSum, all_pairs: bool, repeats: int) -> None:
    state, counts = np.random.default_rng(0).normal(size=terms.shape[0]), {}
    expected = np.linalg.norm(terms.to_scipy() @ state) ** 2

    def check(name: str, found: jp.PauliSum) -> None:
        if name not in counts:
            np.testing.assert_allclose(found.expectation(state), expected, rtol=1e-10)
        assert counts.setdefault(name, len(found)) == len(found)

    race(*(everyone := _products(terms, check, all_pairs)), repeats=repeats)
    ours = everyone[0].warm
    rows = [
        [c.name, f"{counts[c.name]:,}", seconds(c.warm), f"{c.memory:.0f}", f"{c.warm / ours:.2g}"]
        for c in everyone
    ]
    print_table([f"{len(terms):,} terms", "result", "warm", "extra MiB", "time / product"], rows)


def square() -> None:
    """H₂O/STO-3G, squared and simplified."""
    _race_products(jp.PauliSum.from_dict(truth.molecule("h2o_sto3g")), all_pairs=True, repeats=5)


def stencil() -> None:
    """A†A for a tridiagonal matrix of 4,096 rows."""
    _race_products(jp.decompose(_tridiagonal(4096)).terms, all_pairs=False, repeats=1)


def _groupings(terms: jp.PauliSum, qubit_wise: bool, found: dict[str, Any]) -> list[Contender]:
    def entered(name: str, call: Callable[[], Any], read: Callable[[Any], Any]) -> Contender:
        def check(answer: Any) -> None:
            found[name] = groups = read(answer)
            assert (sum(groups) - terms).norm() < 1e-12
            for x, z in ((group.x[:, None], group.z[:, None]) for group in groups):
                clashes = ((x & z[:, 0]) ^ (z & x[:, 0])).sum(axis=-1)
                assert not (clashes if qubit_wise else clashes % 2).any()

        return Contender(name, lambda _: call(), lambda answer: name in found or check(answer))

    operator = terms.to_qiskit()
    everyone = [
        entered("group_commuting", lambda: terms.group_commuting(qubit_wise), list),
        entered(
            "Qiskit",
            lambda: operator.group_commuting(qubit_wise),
            lambda groups: list(map(jp.PauliSum.from_qiskit, groups)),
        ),
    ]
    if tencirpauli := _peer("tencirpauli"):
        own = tencirpauli.PauliOperator.from_terms(terms.n_qubits, list(terms.to_dict().items()))
        mode, ordered = (
            "qubit_wise" if qubit_wise else "general",
            jp.PauliSum.from_dict(own.to_dict()),
        )
        everyone.append(
            entered(
                "TenCirPauli",
                lambda: own.group_commuting(mode, max_matrix_entries=len(terms) ** 2),
                lambda answer: [ordered[list(g)] for g in answer.groups],
            )
        )
    return everyone


def groups(molecule: str, qubit_wise: bool) -> None:
    terms, found = jp.PauliSum.from_dict(truth.molecule(molecule)), {}
    terms = terms[(terms.x | terms.z).any(axis=1)]  # The identity takes no shots.
    ours, qiskit, *others = _groupings(terms, qubit_wise, found)
    race(ours, *others, repeats=3)
    # On H₂O/6-31G Qiskit takes minutes and 8 GiB or more. It compiles nothing, so it runs once.
    race(qiskit, repeats=0)
    qiskit.times.append(qiskit.first)
    shots = {name: sum(group.norm() for group in own) ** 2 for name, own in found.items()}
    rows = []
    for c in (ours, qiskit, *others):
        ratios = f"{qiskit.warm / c.warm:.3g}", f"{shots[c.name] / shots['Qiskit']:.2f}"
        rows.append([c.name, len(found[c.name]), seconds(c.warm), f"{c.memory:.0f}", *ratios])
    header = ["groups", "time", "extra MiB", "speed / Qiskit", "shots / Qiskit"]
    print_table([f"{len(terms):,} terms", *header], rows)


def _finding_and_naming(source: Any, terms: jp.PauliSum) -> list[Contender]:
    def check(coeffs: Any) -> None:
        np.testing.assert_allclose(coeffs, terms.coeffs, atol=1e-12)

    return [
        Contender("", lambda _: jp.decompose(source), lambda result: check(result.terms.coeffs)),
        Contender("", lambda _: jp.coefficients(source, terms), check),
    ]


def coefficients() -> None:
    """Naming all strings of a tridiagonal matrix of 4,096 rows, beside finding them."""
    jax.config.update("jax_enable_x64", True)
    matrix, rows = _tridiagonal(4096), []
    terms = jp.decompose(matrix).terms
    assert abs(terms.to_scipy() - matrix).max() < 1e-12
    for name, source in ("CSR", matrix), ("BCOO", BCOO.from_scipy_sparse(matrix)):
        race(*(pair := _finding_and_naming(source, terms)), repeats=3)
        rows.append([name, *(seconds(c.warm) for c in pair), f"{pair[1].warm / pair[0].warm:.2g}"])
    print_table(["", "decompose", "coefficients", "ratio"], rows)


JOBS = {job.__name__: job for job in (square, stencil, coefficients)} | {
    f"{molecule}_{kind}": functools.partial(groups, molecule, kind == "qubit_wise")
    for molecule in ("n2_sto3g", "h2o_631g")
    for kind in ("groups", "qubit_wise")
}
