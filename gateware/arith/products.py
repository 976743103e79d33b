"""What a dot product adds up, apart from the circuit that does it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from migen import Signal

from fairsquare.gateware.arith.model import exact_square
from fairsquare.gateware.arith.rows import Bounds, signed_bounds
from fairsquare.gateware.arith.spec import Arithmetic

Element = list[Signal]
"""One operand or sum: a signed signal for each part."""

Form = tuple[tuple[int, Signal], ...]
"""A sum of signals, each with its sign. The empty form is 0."""


@dataclass(frozen=True)
class Product:
    """(u + v)² with squares and u·v with multipliers, times `out` in each part of a sum."""

    out: tuple[int, ...]
    u: Form
    v: Form = ()


def lane_products(
    arithmetic: Arithmetic, a: Sequence[Element], b: Sequence[Element]
) -> list[Product]:
    """The terms of the lanes on each a[k] and b[k]."""
    products = []
    for x, y in zip(a, b, strict=True):
        for term in arithmetic.terms:
            out, u, v = term.out, _form(term.a, x), _form(term.b, y)
            if not arithmetic.squares and all(sign < 0 for sign, _ in v):
                # Subtracting the product is free, and negating its operand is not.
                out, v = tuple(-weight for weight in out), _form([-c for c in term.b], y)
            products.append(Product(out, u, v))
    return products


def own_products(
    arithmetic: Arithmetic, elements: Sequence[Element], side: Literal["a", "b"]
) -> list[Product]:
    """The squares in Sa or Sb. One that several terms have is computed once."""
    outs: dict[tuple[int, ...], tuple[int, ...]] = {}
    for term in arithmetic.terms:
        signs = arithmetic.own_root(getattr(term, side))
        before = outs.get(signs, (0,) * arithmetic.parts)
        outs[signs] = tuple(map(sum, zip(before, term.out, strict=True)))
    return [Product(out, _form(signs, x)) for x in elements for signs, out in outs.items()]


def _form(signs: Sequence[int], parts: Element) -> Form:
    return tuple((sign, part) for sign, part in zip(signs, parts, strict=True) if sign)


def weighted_bounds(terms: Sequence[tuple[int, Bounds]]) -> Bounds:
    """Of Σ weight · x, from the bounds of each x."""
    ends = [sorted(weight * bound for bound in bounds) for weight, bounds in terms]
    return sum(low for low, _ in ends), sum(high for _, high in ends)


def form_bounds(form: Form) -> Bounds:
    return weighted_bounds([(sign, signed_bounds(len(signal))) for sign, signal in form])


def product_bounds(arithmetic: Arithmetic, product: Product) -> Bounds:
    """Of one product, before its weights. A truncated one can stray past the exact range."""
    if arithmetic.squares:
        roots = form_bounds(product.u + product.v)
        low, high = 0, max(exact_square(arithmetic, root) for root in roots)
    else:
        corners = [x * y for x in form_bounds(product.u) for y in form_bounds(product.v)]
        low, high = min(corners), max(corners)
    # There are fewer rows than operand bits, and each is out by less than its lowest column left.
    margin = arithmetic.width << arithmetic.dropped if arithmetic.dropped else 0
    return low - margin, high + margin


def sum_bounds(arithmetic: Arithmetic, products: Sequence[Product], part: int) -> Bounds:
    return weighted_bounds([(p.out[part], product_bounds(arithmetic, p)) for p in products])


def signed_bits(bounds: Bounds) -> int:
    return max(bounds[1], ~bounds[0]).bit_length() + 1
