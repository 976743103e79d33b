"""Each lane's algebra, from which both its circuit and its corrections derive.

A lane is a list of terms. A term takes a linear form u of the first operand's parts (real,
imaginary) and a form v of the second's, and adds with a sign to each part of the result:

    with squares       (u + v)², corrected by Sa = −Σ u² and Sb = −Σ v², then halved
    with `triangular`  T(u + v), corrected by Sa = −Σ T(u) and Sb = −Σ T(v)
    with multipliers   u · v
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Term:
    """Coefficients, each −1, 0 or 1, on the parts of both operands and of the result."""

    a: tuple[int, ...]
    b: tuple[int, ...]
    out: tuple[int, ...]


LANES: dict[str, tuple[Term, ...]] = {
    # Eq. 1.
    "real": (Term(a=(1,), b=(1,), out=(1,)),),
    # CPM, eq. 21 and 22.
    "cpm4": (
        Term(a=(1, 0), b=(1, 0), out=(1, 0)),
        Term(a=(0, 1), b=(0, -1), out=(1, 0)),
        Term(a=(0, 1), b=(1, 0), out=(0, 1)),
        Term(a=(1, 0), b=(0, 1), out=(0, 1)),
    ),
    # CPM3, eq. 37 and 38.
    "cpm3": (
        Term(a=(1, 1), b=(1, 0), out=(1, 1)),
        Term(a=(0, 1), b=(1, 1), out=(-1, 0)),
        Term(a=(1, 0), b=(-1, 1), out=(0, 1)),
    ),
}
