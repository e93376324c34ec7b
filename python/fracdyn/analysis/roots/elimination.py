"""Splits a polynomial system into pieces, and solves each finite piece exactly."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import sympy
from sympy.polys.groebnertools import groebner
from sympy.polys.matrices import DomainMatrix
from sympy.polys.orderings import lex

Polynomial = Any  # an element of a SymPy ring, whose first variable is a spare one
_ROOT = sympy.Dummy("root")


def _factors(polynomial: Polynomial) -> list[Polynomial]:
    """The distinct irreducible ones, simplest first."""
    if polynomial.is_linear:
        return [] if polynomial.is_ground else [polynomial.monic()]
    return sorted((factor.monic() for factor, _ in polynomial.factor_list()[1]), key=len)


def pieces(
    ring: Any,
    equations: Sequence[Polynomial],
    nonzero: Sequence[Polynomial],
    chosen: Sequence[Polynomial] = (),
) -> Iterator[list[Polynomial]]:
    """Groebner bases of disjoint sets that together hold all solutions.

    Each equation is met through one of its factors, with the factors before that one non-zero.
    Population models fall apart this way into small systems, one for each boundary face.
    """
    if not all(nonzero):
        return
    nonzero = list(dict.fromkeys(itertools.chain.from_iterable(map(_factors, nonzero))))
    equations = sorted(filter(None, equations), key=len)
    if not equations:
        basis = groebner([*chosen, ring.gens[0] * math.prod(nonzero, start=ring.one) - 1], ring)
        if basis != [ring.one]:
            yield basis
        return
    for factor in _factors(equations[0]):
        if factor in nonzero:
            continue
        if factor.is_generator:  # a state is absent, which may let others factor further
            absent = [other for other in chosen if other.is_generator]
            rest = [*equations[1:], *(other for other in chosen if not other.is_generator)]
            rest, kept = ([p.subs(factor, 0) for p in group] for group in (rest, nonzero))
            yield from pieces(ring, rest, kept, [*absent, factor])
        else:
            yield from pieces(ring, equations[1:], nonzero, [*chosen, factor])
        nonzero = [*nonzero, factor]


def dimension(basis: Sequence[Polynomial]) -> int:
    """The most variables that can be free together."""
    leading = [{i for i, power in enumerate(p.LM) if power} for p in basis]
    bound = {next(iter(variables)) for variables in leading if len(variables) == 1}
    others = [i for i in range(basis[0].ring.ngens) if i not in bound]
    for count in range(len(others), 0, -1):
        for free in itertools.combinations(others, count):
            if not any(variables.issubset(free) for variables in leading):
                return count
    return 0


def without_spare(basis: Sequence[Polynomial]) -> list[Polynomial]:
    """The equations of a piece in the states alone."""
    ring = basis[0].ring
    ordered = ring.clone(order=lex)
    eliminated = groebner([p.set_ring(ordered) for p in basis], ordered)
    return [p for p in eliminated if p.degree(0) == 0]


def _standard_monomials(basis: Sequence[Polynomial]) -> list[tuple[int, ...]]:
    ring = basis[0].ring
    found = [ring.zero_monom]
    for monomial in found:
        for variable in ring.gens:
            product = ring.monomial_mul(monomial, variable.LM)
            if product not in found and all(
                ring.monomial_div(product, p.LM) is None for p in basis
            ):
                found.append(product)
    return found


def _in_powers_of(
    form: Polynomial, basis: Sequence[Polynomial], targets: Sequence[Polynomial]
) -> tuple[Any, list[Any] | None]:
    """The minimal polynomial of `form`, and each target as a polynomial in it, if they all are."""
    monomials = _standard_monomials(basis)
    columns = [form.ring.one]
    for _ in monomials:
        columns.append((columns[-1] * form).rem(list(basis)))
    columns += [target.rem(list(basis)) for target in targets]
    rows = [[column.get(monomial, sympy.QQ.zero) for column in columns] for monomial in monomials]
    reduced, pivots = DomainMatrix(rows, (len(rows), len(columns)), sympy.QQ).rref()
    degree = sum(pivot <= len(monomials) for pivot in pivots)
    entries = reduced.to_list()

    def combination(column: int) -> Any:
        return sympy.Poly([row[column] for row in entries[:degree]][::-1], _ROOT, domain=sympy.QQ)

    minimal = sympy.Poly(_ROOT**degree, _ROOT, domain=sympy.QQ) - combination(degree)
    if degree < len(pivots):
        return minimal, None
    return minimal, [combination(column) for column in range(len(monomials) + 1, len(columns))]


def univariate_forms(basis: list[Polynomial]) -> Iterator[tuple[Any, list[Any]]]:
    """Irreducible polynomials, each with the states as polynomials in its roots."""
    ring = basis[0].ring
    states = ring.gens[1:]
    for attempt in itertools.count(1):
        form = sum(((attempt + 1) ** k * state for k, state in enumerate(states)), ring.zero)
        minimal, coordinates = _in_powers_of(form, basis, states)
        if coordinates is not None:
            for factor, _ in minimal.factor_list()[1]:
                yield factor, [coordinate.rem(factor) for coordinate in coordinates]
            return
        if attempt == 1:  # no form separates a multiple root, so make them simple (Seidenberg)
            simple = [_in_powers_of(state, basis, [])[0].sqf_part() for state in states]
            added = [
                sum((sympy.QQ.from_sympy(c) * state**k for (k,), c in p.terms()), ring.zero)
                for p, state in zip(simple, states, strict=True)
            ]
            basis = groebner([*basis, *added], ring)
