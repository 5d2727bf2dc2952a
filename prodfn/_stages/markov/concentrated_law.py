"""The innovation and its derivatives, with the law of motion concentrated out.

At each of B points u, productivity omega (n,) is regressed on H (P, n), the powers of its lag:

    rho   = (H H')^-1 H omega
    xi    = omega - rho'H

With d for a derivative in u, which has k entries:

    D     = d omega - rho' dH           xi's derivative while rho stays as it is
    d rho = (H H')^-1 (H D' + dH xi)    from differentiating the normal equations H xi = 0
    d xi  = D - (d rho)'H

This is the one statement of that algebra. The fit and the batched bootstrap draws differ only in
how they come by the cross products.
"""

from __future__ import annotations

import numpy as np

from ..._core.arrays import Array, transposed


class ConcentratedLaw:
    """From the cross products H H' (B, P, P) and H omega (B, P).

    xi and d xi are linear in omega, H and D. So the methods take those as rows, as moments or as
    weights on other columns, and answer in kind.
    """

    def __init__(self, h_h: Array, h_omega: Array) -> None:
        ridge = (1e-15 * h_h + 1e-300) * np.eye(h_h.shape[1])  # a trace, so that none is singular
        self._inverse = np.linalg.inv(h_h + ridge)
        self.rho = (self._inverse @ h_omega[..., None])[..., 0]  # (B, P)

    @classmethod
    def of_rows(cls, h: Array, omega: Array) -> ConcentratedLaw:
        """From H (B, P, n) and omega (B, n) themselves."""
        return cls(h @ transposed(h), (h @ omega[..., None])[..., 0])

    def xi(self, omega: Array, h: Array) -> Array:
        """(B, n): omega - rho'H."""
        return omega - (self.rho[:, None] @ h)[:, 0]

    def d_rho(self, h_direct: Array, dh_xi: Array) -> Array:
        """(B, P, k): (H H')^-1 (H D' + dH xi), from those two products (B, P, k)."""
        return self._inverse @ (h_direct + dh_xi)

    @staticmethod
    def d_xi(direct: Array, d_rho: Array, h: Array, out: Array | None = None) -> Array:
        """(B, k, n): D - (d rho)'H."""
        return np.subtract(direct, transposed(d_rho) @ h, out=out)


def innovation(c: Array, v: Array, h: Array, d_h: Array) -> tuple[Array, Array, Array]:
    """xi (B, n), d xi (B, k, n) and rho (B, P), where omega = v'c and c = (1, -u).

    c is (B, 1 + k), H is (B, P, n) and dH is (B, P, k, n). v is (1 + k, n), or one for each point.
    """
    omega = (c[:, None] @ v)[:, 0]
    d_omega = -v[..., 1:, :]
    law = ConcentratedLaw.of_rows(h, omega)
    xi = law.xi(omega, h)
    direct = d_omega - np.einsum("bp,bpkn->bkn", law.rho, d_h)
    d_rho = law.d_rho(h @ transposed(direct), np.einsum("bpkn,bn->bpk", d_h, xi))
    return xi, law.d_xi(direct, d_rho, h), law.rho
