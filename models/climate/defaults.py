"""Draws independent defaults, at a cost that grows with the defaults and not with the borrowers."""

import numpy as np
from numpy.typing import NDArray

# Defaults drawn at a time: few enough for the working arrays to stay in the processor's cache.
_CHUNK = 16_384


def defaulted_exposure(
    exposure: NDArray[np.float64], pds: NDArray[np.float64], draws: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """The exposure that defaults in each draw (rows) under each PD (columns), on the same random numbers.

    All borrowers share each PD. Give every borrower in every draw an exponential clock; it defaults
    under p if the clock is below the hazard −ln(1 − p). Lay the borrowers of all draws end to end, and
    let h be the largest hazard. For an exponential E, the whole part of E/h is then distributed as the
    number of survivors before the next default, and, since E has no memory, h times the fractional
    part as that defaulter's clock. One number a default thus gives exactly the joint distribution
    that one uniform a borrower does.
    """
    lost = np.zeros((draws, len(pds)))
    lost[:, pds >= 1] = exposure.sum()
    uncertain = (pds > 1e-200) & (pds < 1)
    if uncertain.any() and len(exposure):
        hazards, level = np.unique(-np.log1p(-pds[uncertain]), return_inverse=True)
        lost[:, uncertain] = _by_band(exposure, hazards, draws, random).cumsum(axis=1)[:, level]
    return lost


def _by_band(
    exposure: NDArray[np.float64], hazards: NDArray[np.float64], draws: int, random: np.random.Generator
) -> NDArray[np.float64]:
    """Column k is the exposure whose clock lies between hazards k − 1 and k."""
    count, bands, top = len(exposure), len(hazards), float(hazards[-1])
    cells = count * draws
    lost = np.zeros(draws * bands)
    last = -1
    while last < cells - 1:
        expected = (cells - last) * -np.expm1(-top)
        clock = random.standard_exponential(min(_CHUNK, int(expected + 4 * expected**0.5) + 1))
        clock *= 1 / top
        if top < 1e-9:  # Keeps the running sum of gaps inside 64 bits.
            np.minimum(clock, cells, out=clock)
        survivors = np.floor(clock)
        clock -= survivors
        cell = survivors.astype(np.int64)
        cell += 1
        cell[0] += last
        np.cumsum(cell, out=cell)
        last = int(cell[-1])
        if last >= cells:
            cell = cell[: np.searchsorted(cell, cells)]
            clock = clock[: len(cell)]
            if not len(cell):
                break
        band = np.zeros(len(cell), np.uint8)
        for hazard in hazards[:-1]:
            band += (clock >= hazard / top).view(np.uint8)
        slot = cell // count
        cell -= slot * count
        slot *= bands
        slot += band
        np.add.at(lost, slot, exposure.take(cell, mode="clip"))
    return lost.reshape(draws, bands)
