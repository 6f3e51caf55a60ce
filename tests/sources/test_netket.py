"""NetKet operators as sources, against NetKet's own matrices and closed forms."""

import jax
import numpy as np
import pytest
import sites
import truth

import jax_sparse_pauli as jp

KINDS = ["Numba", "Jax"]
# NetKet gives this advice about any fermionic space with spin, even one without a fixed number.
pytestmark = pytest.mark.filterwarnings(r"ignore:\s*WARNING. Initializing")


@pytest.fixture
def nk():
    """NetKet with the double precision it expects. Importing it sets that flag for good."""
    before = jax.config.jax_enable_x64
    try:
        netket = pytest.importorskip("netket")
    finally:
        jax.config.update("jax_enable_x64", before)
    with jax.enable_x64(True):
        yield netket


def local_operator(nk, hilbert, kind="Numba", dtype=complex):
    """Complex, not Hermitian, and different on every site. Site 1 is idle."""
    rng = np.random.default_rng(0)
    sites = [[0], [hilbert.size - 1, 2], [0, 2]]
    shapes = [(2 ** len(some),) * 2 for some in sites]
    blocks = [(rng.normal(size=s) + 1j * rng.normal(size=s)).astype(dtype) for s in shapes]
    return getattr(nk.operator, f"LocalOperator{kind}")(hilbert, blocks, sites, dtype=dtype)


def assert_decomposes(operator):
    expected = truth.by_traces(np.asarray(operator.to_dense()))
    for method in ["exact", "sparse"]:
        truth.assert_same_terms(jp.decompose(operator, method=method).terms, expected)


SPACES = {
    "spins": lambda spaces: spaces.Spin(0.5, 4),
    "inverted spins": lambda spaces: spaces.Spin(0.5, 4, inverted_ordering=True),
    "qubits": lambda spaces: spaces.Qubit(4),
    "product": lambda spaces: spaces.Spin(0.5, 1) * spaces.Fock(1, 2) * spaces.Spin(0.5, 1),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("space", SPACES)
def test_local_operators_in_the_order_of_to_dense(nk, space, kind):
    assert_decomposes(local_operator(nk, SPACES[space](nk.hilbert), kind))


@pytest.mark.parametrize("kind", KINDS)
def test_fermions(nk, kind):
    hilbert = nk.hilbert.SpinOrbitalFermions(2, s=0.5)
    terms, weights = ["0^ 3", "2^ 1^ 0", "1^ 1", "3"], [1 + 2j, -0.5j, 0.25, 3]
    assert_decomposes(getattr(nk.operator, f"FermionOperator2nd{kind}")(hilbert, terms, weights))


@pytest.mark.parametrize("kind", KINDS)
def test_pauli_strings_past_64_qubits(nk, kind):
    letters = [{0: "X", 69: "Y"}, {5: "Z", 6: "Y", 37: "X", 38: "Z"}, {69: "Z"}, {1: "Y"}]
    terms = dict(zip((truth.label(70, one) for one in letters), [1j, 2 - 1j, 3, 1e-7], strict=True))
    strings = getattr(nk.operator, f"PauliStrings{kind}")
    operator = strings(nk.hilbert.Spin(0.5, 70), list(terms), list(terms.values()))
    truth.assert_same_terms(jp.decompose(operator).terms, terms, rtol=1e-14)


def test_lazy_and_composite_operators(nk):
    hilbert = nk.hilbert.Spin(0.5, 4)
    plain, traced = (local_operator(nk, hilbert, kind) for kind in KINDS)
    ising = nk.operator.IsingJax(hilbert, nk.graph.Chain(4), h=0.3)
    lazy = nk.operator.Transpose(plain), nk.operator.Adjoint(plain), nk.operator.Squared(plain)
    for operator in [*lazy, nk.operator.Transpose(lazy[1]), nk.operator.SumOperator(traced, ising)]:
        assert_decomposes(operator)


def test_embedded_operators(nk):
    spins, modes = nk.hilbert.Spin(0.5, 1), nk.hilbert.Fock(1, 1)
    first, second = np.array([[1, 2j], [3, 4]]), np.array([[0, 1j], [0.5, 2]])

    def embedded(kind):
        local = getattr(nk.operator, f"LocalOperator{kind}")
        parts = local(spins, first, [0]), local(modes, second, [0])
        return [nk.operator.EmbedOperator(spins * modes, part, i) for i, part in enumerate(parts)]

    a, b = embedded("Jax")
    left, right = np.kron(first, np.eye(2)), np.kron(np.eye(2), second)
    for operator, matrix in [(b, right), (a + b, left + right)]:
        truth.assert_same_terms(jp.decompose(operator).terms, truth.by_traces(matrix))
    for operator in [a.to_numba_operator(), nk.operator.SumOperator(*embedded("Numba"))]:
        with pytest.raises(TypeError, match="to_jax_operator"):
            jp.decompose(operator)


@pytest.mark.parametrize("kind", KINDS)
def test_zero_operator(nk, kind):
    operator = getattr(nk.operator, f"LocalOperator{kind}")(nk.hilbert.Qubit(12), dtype=complex)
    assert jp.decompose(operator).terms.to_dict() == {}


def test_precision_follows_the_operator(nk):
    hilbert = nk.hilbert.Qubit(4)
    double, single = (local_operator(nk, hilbert, "Jax", t) for t in (complex, np.complex64))
    with jax.enable_x64(False):
        found = jp.decompose(double).terms
        assert not jax.config.jax_enable_x64
    expected = truth.by_traces(np.asarray(double.to_dense()))
    truth.assert_same_terms(found, expected)
    found = jp.decompose(single).terms
    assert found.coeffs.dtype == np.complex64
    truth.assert_same_terms(found, expected, rtol=1e-6)


def test_other_entry_points(nk):
    operator = local_operator(nk, nk.hilbert.Spin(0.5, 4))
    matrix = operator.to_dense()
    expected = truth.by_traces(matrix)
    assert jp.verify(operator, expected)
    assert not jp.verify(operator, truth.by_traces(matrix.T))
    assert jp.verify(nk.operator.Adjoint(operator), truth.by_traces(matrix.conj().T), verify="all")
    np.testing.assert_allclose(jp.coefficients(operator, list(expected)), list(expected.values()))
    np.testing.assert_allclose(jp.dense_coefficients(operator)[0b1000, 0b1000], expected["YIII"])
    truth.assert_same_terms(jp.decompose_batch([matrix, operator])[1].terms, expected)


def test_rows_are_asked_for_in_bounded_batches(nk):
    sizes = []

    class Parity(nk.operator.DiscreteOperator):
        dtype = float

        def get_conn_padded(self, x):
            sizes.append(len(x))
            return x[:, None], x.prod(axis=1, keepdims=True).astype(float)

    result = jp.decompose(Parity(nk.hilbert.Spin(0.5, 15)), method="exact")
    assert result.terms.to_dict() == {"Z" * 15: 1}
    assert 2**6 <= min(sizes) <= max(sizes) <= 2**12


def test_refusals_name_their_cause(nk):
    spaces, operators = nk.hilbert, nk.operator
    fixed = spaces.Spin(0.5, 2, total_sz=0)
    filled = spaces.SpinOrbitalFermions(4, s=0.5, n_fermions_per_spin=(2, 2))

    class Leaky(operators.DiscreteOperator):
        dtype = float

        def get_conn_padded(self, x):
            return x[:, None] + 1, np.ones((len(x), 1))

    class Mute(operators.DiscreteOperator):
        dtype = float

    for operator, error, cause in [
        (operators.LocalOperator(fixed), ValueError, "constrained"),
        (operators.LocalOperator(fixed * spaces.Qubit(2)), ValueError, "constrained"),
        (operators.FermionOperator2nd(filled), ValueError, "n_fermions"),
        (Mute(spaces.DoubledHilbert(fixed * spaces.Qubit(1))), ValueError, "constrained"),
        (operators.LocalOperator(spaces.Fock(2, 3, n_particles=2)), ValueError, "n_particles"),
        (Mute(spaces.Fock(N=2)), ValueError, "n_max"),
        (Leaky(spaces.Qubit(2)), ValueError, "outside its Hilbert space"),
        (Mute(spaces.Qubit(2)), TypeError, "cannot list the entries"),
    ]:
        with pytest.raises(error, match=cause):
            jp.decompose(operator)


def test_sites_of_several_levels(nk):
    rng, spaces = np.random.default_rng(0), nk.hilbert
    hilbert = spaces.Spin(1, 1) * spaces.Qubit(1) * spaces.Fock(4, 1)
    a, b, c, d = (rng.normal(size=(n, n)) + 1j * rng.normal(size=(n, n)) for n in (3, 2, 5, 5))
    local = nk.operator.LocalOperatorNumba
    operator = local(hilbert, [np.kron(a, c), np.kron(b, d)], [[0, 2], [1, 2]])
    products = [(a, np.eye(2), c), (np.eye(3), b, d)]
    assert np.allclose(operator.to_dense(), sum(np.kron(np.kron(p, q), r) for p, q, r in products))
    for encoding in sites.ENCODINGS:
        factors = [[sites.on_qubits(factor, encoding) for factor in some] for some in products]
        result = jp.decompose(operator, encoding=encoding)
        expected = sum(np.kron(np.kron(p, q), r) for p, q, r in factors)
        np.testing.assert_allclose(result.terms.to_scipy().toarray(), expected, atol=1e-12)
        assert "3 sites of 3, 2, 5 levels on 6 qubits" in repr(result)
    assert jp.verify(operator, result.terms, levels=[3, 2, 5], encoding=encoding)
    for options, cause in [({"levels": 3}, "contradicts"), ({"pad": True}, "to_sparse")]:
        with pytest.raises(ValueError, match=cause):
            jp.decompose(operator, **options)


def test_a_spin_one_chain_of_20_sites(nk):
    operator, expected = sites.netket_spin_one(nk, 20)
    result = jp.decompose(operator)
    assert len(expected) == 44 * 19 + 4
    truth.assert_same_terms(result.terms, expected)


@pytest.mark.parametrize(("n_max", "encoding"), [(2, "gray"), (3, "binary")])
def test_a_bose_hubbard_chain_of_16_sites(nk, n_max, encoding):
    operator, expected = sites.netket_bose_hubbard(nk, 16, encoding, n_max)
    result = jp.decompose(operator, encoding=encoding)
    truth.assert_same_terms(result.terms, expected)


def test_occupations_whose_products_overflow_in_netket(nk):
    hilbert, pair = nk.hilbert.Fock(12, 2), nk.graph.Chain(2, pbc=False)
    operator = nk.operator.BoseHubbardJax(hilbert, pair, U=0.3, V=0.1, J=0.0)
    with jax.enable_x64(False):
        diagonal = jp.decompose(operator).terms.to_scipy().diagonal().reshape(16, 16)
    a, b = np.indices((13, 13))
    expected = 0.15 * (a * (a - 1) + b * (b - 1)) + 0.1 * a * b
    np.testing.assert_allclose(diagonal[:13, :13], expected, atol=1e-12, rtol=0)
    operators = nk.operator
    for holder in [
        operators.SumOperator(operator, operators.boson.number(hilbert, 0)),
        operators.ProductOperator(operator, operators.boson.number(hilbert, 0)),
        operators.EmbedOperator(hilbert * nk.hilbert.Qubit(1), operator, 0),
    ]:
        with pytest.raises(ValueError, match=r"overflow.*boson"):
            jp.decompose(holder)


def test_continuous_operator_is_refused(nk):
    from netket.experimental import geometry, hilbert

    particles = hilbert.Particle(N=2, geometry=geometry.FreeSpace(d=1))
    with pytest.raises(TypeError, match="must be a discrete operator"):
        jp.decompose(nk.operator.KineticEnergy(particles, mass=1.0))


@pytest.mark.parametrize("kind", KINDS)
def test_tracing_is_refused(nk, kind):
    operator = local_operator(nk, nk.hilbert.Qubit(4), kind)
    with pytest.raises(TypeError, match="outside the transformation"):
        jax.jit(lambda: jp.decompose(operator, max_terms=32))()


@pytest.mark.parametrize("kind", KINDS)
def test_fermi_hubbard_4x4_gives_the_jordan_wigner_terms(nk, kind):
    openfermion = pytest.importorskip("openfermion")
    hopping, repulsion = 1.0, 4.0
    # NetKet puts all sites of one spin first, where OpenFermion alternates.
    model = openfermion.fermi_hubbard(4, 4, hopping, repulsion)
    qubits = openfermion.jordan_wigner(openfermion.reorder(model, openfermion.up_then_down))
    expected = {truth.label(32, dict(word)): value for word, value in qubits.terms.items()}

    bonds = [(i + spin, j + spin) for i, j in nk.graph.Square(4).edges() for spin in (0, 16)]
    hops = [f"{i}^ {j}" for bond in bonds for i, j in (bond, bond[::-1])]
    pairs = [f"{i}^ {i} {i + 16}^ {i + 16}" for i in range(16)]
    operator = getattr(nk.operator, f"FermionOperator2nd{kind}")(
        nk.hilbert.SpinOrbitalFermions(16, s=0.5),
        hops + pairs,
        [-hopping] * len(hops) + [repulsion] * len(pairs),
    )
    result = jp.decompose(operator)
    assert len(expected) == 177
    truth.assert_same_terms(result.terms, expected)
    assert result.stats.row_queries < 30_000


@pytest.mark.parametrize("kind", KINDS)
def test_heisenberg_8x8_gives_the_closed_form(nk, kind):
    graph = nk.graph.Square(8)
    operator = nk.operator.Heisenberg(nk.hilbert.Spin(0.5, 64), graph, J=0.5, sign_rule=False)
    operator = operator.to_numba_operator() if kind == "Numba" else operator.to_jax_operator()
    result = jp.decompose(operator)
    expected = {truth.label(64, {i: p, j: p}): 0.5 for i, j in graph.edges() for p in "XYZ"}
    assert len(expected) == 384
    truth.assert_same_terms(result.terms, expected)
    assert result.stats.row_queries < 100_000
