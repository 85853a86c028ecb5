"""Functions of two standard normals in Hermite's polynomials, carried along a Markov chain.

A function f(z, r) is held as one vector of blocks. Block j has sqrt(weight) E[f(z, R) h_j(R)] at
the Gauss-Hermite nodes z, where h_j is the orthonormal Hermite polynomial of degree j. So E[f g] is
the dot product of two such vectors, and a conditional expectation is a matrix (Mehler's formula).
See docs/models.md, "Lifetime losses".
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import binom

from . import Array


@cache
def hermite_basis(count: int) -> tuple[Array, Array]:
    """Return the K Gauss-Hermite nodes, and an orthogonal matrix (K, K), by Golub and Welsch
    (1969).

    Row k of the matrix is h_k at the nodes, times the square root of their weights.
    """
    from scipy.linalg import eigh_tridiagonal

    # The polynomials' own recurrence would overflow at the far nodes.
    return tuple(eigh_tridiagonal(np.zeros(count), np.sqrt(np.arange(1.0, count))))


@dataclass(frozen=True)
class Expansion:
    """The size of an expansion: so many nodes in z, and so many orders in r."""

    nodes: int
    orders: int

    @property
    def one(self) -> Array:
        """The function that is 1 everywhere."""
        return np.pad(hermite_basis(self.nodes)[1][0], (0, self.nodes * (self.orders - 1)))

    def transition(self, zz: float, rz: float, rr: float) -> Array:
        """Return the matrix that takes f to E[f(Z, R) | Z', R'], for the next period's normals Z'
        and R'.

        The arguments are corr(Z', Z), corr(R', Z) and corr(R', R), and Z' is uncorrelated with R.
        By Mehler's formula a term keeps its total degree, and passes some of it from z to r and
        none back. So cutting off the orders spoils none that are kept.
        """
        basis, degree = hermite_basis(self.nodes)[1], np.arange(self.nodes)
        matrix = np.zeros((self.orders, self.nodes, self.orders, self.nodes))
        for passed in range(min(self.orders, self.nodes)):
            left, order = degree[: self.nodes - passed], np.arange(self.orders - passed)
            of_z = zz**left * rz**passed * np.sqrt(binom(left + passed, passed))
            of_r = rr**order * np.sqrt(binom(order + passed, passed))
            block = (basis[left].T * of_z) @ basis[left + passed]
            matrix[order + passed, :, order] = of_r[:, None, None] * block
        return matrix.reshape(self.orders * self.nodes, -1)
