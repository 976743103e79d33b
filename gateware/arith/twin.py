"""The word-level twin of a dot product, for simulation."""

from collections.abc import Sequence
from functools import reduce
from operator import add, sub
from typing import Any

from migen import If, Module, Signal

from fairsquare.gateware.arith.pipeline import delayed, wire
from fairsquare.gateware.arith.products import Element, Form, Product, signed_bits, sum_bounds
from fairsquare.gateware.arith.spec import Arithmetic


class Twin:
    """Sums of squares (or of products) in whole machine words, which need no masks in C++."""

    def __init__(self, module: Module, latency: int, enable: Signal | None) -> None:
        self._module = module
        self._words: dict[tuple[Form, int], Signal] = {}
        self._stages: list[list[Any]] = [[] for _ in range(latency)]
        for stage in range(latency):
            # A stage with nothing in it costs the simulator one test.
            block = If(1 if enable is None else enable)
            block.t = self._stages[stage]
            module.sync += block
            if enable is not None and stage < latency - 1:
                enable = delayed(module, enable)

    def sum(self, arithmetic: Arithmetic, products: Sequence[Product]) -> Element:
        return [self._part(arithmetic, products, part) for part in range(len(products[0].out))]

    def _part(self, arithmetic: Arithmetic, products: Sequence[Product], part: int) -> Signal:
        bits = signed_bits(sum_bounds(arithmetic, products, part))
        # Triangular numbers are added up doubled, as x·(x + 1).
        size = 32 if bits + arithmetic.triangular <= 32 else 64
        terms = []
        for product in products:
            if product.out[part]:
                u, *v = (self._word(form, size) for form in (product.u, product.v) if form)
                x = reduce(add, v, u)
                square = x * (x + 1 if arithmetic.triangular else x)
                terms.append((product.out[part], square if arithmetic.squares else u * v[0]))
        value = _signed_sum(terms)
        for statements in self._stages:
            register = Signal(size, reset_less=True, name="twin")
            statements.append(register.eq(value))
            value = register
        return wire(self._module, value[1:] if arithmetic.triangular else value, (bits, True))

    def _word(self, form: Form, size: int) -> Signal:
        if (form, size) not in self._words:
            self._words[form, size] = wire(self._module, _signed_sum(form), size)
        return self._words[form, size]


def _signed_sum(terms: Sequence[tuple[int, Any]]) -> Any:
    (sign, total), *others = sorted(terms, key=lambda term: -term[0])
    total = total if sign > 0 else -total
    for sign, value in others:
        total = (add if sign > 0 else sub)(total, value)
    return total
