"""The methods of `PauliSum` that join and move qubits, and that group terms for measurement."""

from collections.abc import Mapping, Sequence
from typing import Self

import jax

from .. import arithmetic, grouping
from ..arrays import is_traced, namespace
from ..checks import check_count, check_flag, check_names
from ..settings import own_settings
from .base import SumBase, require_sum


class QubitMethods(SumBase):
    def tensor(self, other: Self) -> Self:
        """The Kronecker product `self ⊗ other`.

        Args:
            other: a sum on any number of qubits, which come after this one's.

        Returns:
            A term for each pair, whose label is the two labels joined.

        Raises:
            TypeError: if `other` is no `PauliSum`.
            ValueError: if the batch axes do not broadcast, or the result would pass 4 GiB.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"X": 2}).tensor(PauliSum.from_dict({"IZ": 1, "YY": 3})).to_dict()
        {'XIZ': 2.0, 'XYY': 6.0}
        """
        require_sum(other, "tensor")
        return self._computed(arithmetic.tensor, other._parts)

    def on_qubits(self, qubits: Sequence[int], n_qubits: int) -> Self:
        """The sum on chosen qubits of a register, whose other qubits are idle.

        Args:
            qubits: static, distinct numbers. Qubit i of this sum goes to `qubits[i]`.
            n_qubits: the size of the register. With this sum's own, the qubits are permuted.

        Returns:
            The same coefficients, with strings on `n_qubits` qubits.

        Raises:
            TypeError: if `qubits` is no list of static integers.
            ValueError: if it has the wrong length, or names a qubit twice or out of range.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"XZ": 1}).on_qubits([3, 1], 5).labels()
        ['IZIXI']
        """
        n_qubits = check_count(n_qubits, "n_qubits")
        if isinstance(qubits, list | tuple | jax.Array) and is_traced(qubits):
            raise TypeError("qubits must be static, but is traced. Let the function close over it.")
        if isinstance(qubits, Mapping):
            raise TypeError("qubits must be a list, whose item i is the new number of qubit i.")
        names = check_names(qubits, "qubits", self.n_qubits)
        places = [check_count(name, "Each of qubits", minimum=0) for name in names]
        if max(places) >= n_qubits:
            raise ValueError(
                f"qubits names qubit {max(places)}, which is out of range: with n_qubits={n_qubits}"
                f" they run from 0 to {n_qubits - 1}."
            )
        return self._computed(arithmetic.on_qubits, places, n_qubits)

    def reverse_qubits(self) -> Self:
        """The sum with its qubits in the opposite order.

        Returns:
            The same coefficients, with each label read backwards.

        >>> from jax_sparse_pauli import PauliSum
        >>> PauliSum.from_dict({"XIZ": 1}).reverse_qubits().labels()
        ['ZIX']
        """
        with own_settings(self):
            x, z = (namespace(strings).flip(strings, -1) for strings in (self.x, self.z))
            return type(self)(x, z, self.coeffs)

    def group_commuting(self, qubit_wise: bool = False) -> list[Self]:
        """The simplified sum, split into groups whose terms can be measured together.

        The largest term goes first, and each goes into the first group that it commutes with. This
        sorted insertion aims at few shots, (Σ_g ‖c_g‖₂)², and not at few groups.

        Args:
            qubit_wise: whether the terms of a group must commute on every qubit, so that rotations
                of single qubits measure them. Otherwise they commute as whole strings.

        Returns:
            Sums that add up to this one, each by falling magnitude. For a batch each is a batch,
            padded where a member has fewer terms or groups.

        Raises:
            TypeError: if the sum is traced, since the number of groups is not static.

        >>> from jax_sparse_pauli import PauliSum
        >>> a = PauliSum.from_dict({"XX": 1, "ZZ": 3, "ZI": 0.5})
        >>> [group.labels() for group in a.group_commuting()]
        [['ZZ', 'XX'], ['ZI']]
        >>> [group.labels() for group in a.group_commuting(qubit_wise=True)]
        [['ZZ', 'ZI'], ['XX']]
        """
        qubit_wise = check_flag(qubit_wise, "qubit_wise")
        if is_traced(self):
            raise TypeError(
                "group_commuting needs the values of the terms, but under jit, vmap or grad these"
                " are traced. Group the sum outside, and pass the groups in."
            )
        return self._from_host(grouping.group_commuting(self._parts, qubit_wise))
