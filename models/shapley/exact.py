"""Allocation from the probability of every default pattern. Bit i of a pattern is bank i."""

from collections.abc import Callable
from math import comb

import numpy as np
from numpy.typing import NDArray

from models.shapley.quadrature import Quadrature
from models.shapley.system import Floats, Shapley, Tail, tolerant

Patterns = NDArray[np.int32]

QUICK_BANKS = 16  # each further bank triples the work
MAX_BANKS = 20


def pattern_probabilities(rule: Quadrature) -> Floats:
    """P(exactly these banks default) = ∫ Π PDᵢ(M) Π (1 − PDⱼ(M)) φ(M) dM, for all 2ⁿ patterns."""

    def given_factor(pd: Floats) -> Floats:
        chances = np.ones((1, len(rule.weights)))
        for bank in pd:
            chances = np.vstack([chances * (1 - bank), chances * bank])
        return chances

    # Two halves make the integral one matrix product, and keep 2ⁿ × nodes out of memory.
    half = len(rule.pd) // 2
    return ((given_factor(rule.pd[half:]) * rule.weights) @ given_factor(rule.pd[:half]).T).ravel()


def system_tail(loss: Floats, probability: Floats, alphas: Floats) -> Tail:
    """The system's VaR and ES, and each bank's expected loss at VaR and over the tail."""
    total = _pattern_sums(loss)
    order = _worst_first(loss)
    var, es = _measures(total[order], probability[order], alphas, tolerant(alphas))
    fixed_var, fixed_es = [], []
    for alpha, level in zip(alphas, var, strict=True):
        # 0.1 + 0.2 and 0.3 are the same loss.
        at = np.abs(total - level) <= 1e-12 * level
        atom, beyond = probability * at, probability * (~at & (total > level))
        at_var = loss * _default_chances(atom, len(loss)) / atom.sum()
        fixed_var.append(at_var)
        fixed_es.append(
            (loss * _default_chances(beyond, len(loss)) + at_var * (alpha - beyond.sum())) / alpha
        )
    return Tail(var, es, np.array(fixed_var), np.array(fixed_es), np.zeros_like(es))


def shapley_values(
    loss: Floats, probability: Floats, alphas: Floats, progress: Callable[[str], None]
) -> Shapley:
    """φᵢ = Σ |S|!(n − |S| − 1)!/n! · (ρ(S ∪ i) − ρ(S)) over S without i, for ρ = VaR and ES."""
    n = len(loss)
    risk = _coalition_risk(loss, probability, alphas, progress)
    weight = np.array([1 / (n * comb(n - 1, size)) for size in range(n)])
    sizes = np.bitwise_count(np.arange(2**n))
    values = np.empty((2, len(alphas), n))
    for bank in range(n):
        pairs = risk.reshape(-1, 2, 2**bank, *risk.shape[1:])
        others = sizes.reshape(-1, 2, 2**bank)[:, 0]
        values[..., bank] = np.tensordot(weight[others], pairs[:, 1] - pairs[:, 0])
    return Shapley.exact(*values)


def _coalition_risk(
    loss: Floats, probability: Floats, alphas: Floats, progress: Callable[[str], None]
) -> Floats:
    """VaR and ES by coalition, measure and level, in 3ⁿ steps and one sort.

    A coalition's distribution is its parent's with one bank summed out. The parent's patterns with
    that bank stand in the same order as those without it, since they differ by a constant loss, so
    adding the two lists gives the child's distribution already sorted.
    """
    n = len(loss)
    total, limits = _pattern_sums(loss), tolerant(alphas)
    risk = np.zeros((2**n, 2, len(alphas)))
    visited = 0

    def visit(patterns: Patterns, chances: Floats, droppable: int) -> None:
        nonlocal visited
        visited += 1
        if visited % 2**16 == 0 and visited < 2**n:
            progress(f"{visited:,} of {2**n:,} coalitions")
        # The worst pattern is the one in which the whole coalition defaults.
        risk[patterns[0]] = _measures(total.take(patterns), chances, alphas, limits)
        for bank in range(droppable):
            defaults = (patterns & (1 << bank)) != 0
            kept = (~defaults).nonzero()[0]
            visit(patterns.take(kept), chances.take(kept) + chances.compress(defaults), bank)

    order = _worst_first(loss)
    visit(order, probability[order], n)
    return risk


def _measures(losses: Floats, chances: Floats, alphas: Floats, limits: Floats) -> tuple[Floats, Floats]:
    """VaR, and ES = VaR + E[(loss − VaR)⁺]/α, of a distribution that is sorted worst first."""
    beyond = chances.cumsum()
    at = beyond.searchsorted(limits, side="right")
    var = losses[at]
    stop = at.max() + 1
    excess = (losses[:stop] * chances[:stop]).cumsum()[at] - var * beyond[at]
    return var, var + excess / alphas


def _pattern_sums(amounts: Floats) -> Floats:
    sums = np.zeros(1, dtype=amounts.dtype)
    for amount in amounts:
        sums = np.concatenate([sums, sums + amount])
    return sums


def _worst_first(loss: Floats) -> Patterns:
    """Sorted on integers, whose sums do not round, so that adding a bank never reorders a near tie."""
    units = np.round(loss / loss.sum() * 2**62).astype(np.int64)
    return np.argsort(_pattern_sums(units), kind="stable")[::-1].astype(np.int32)


def _default_chances(probability: Floats, n: int) -> Floats:
    return np.array([probability.reshape(-1, 2, 2**bank)[:, 1].sum() for bank in range(n)])
