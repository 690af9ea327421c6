"""Plain, slow versions of the definitions, which share no code with the product."""

from functools import cache
from itertools import permutations, product

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

_FACTOR = np.linspace(-9, 9, 3601)
_WEIGHT = np.exp(-(_FACTOR**2) / 2) / np.exp(-(_FACTOR**2) / 2).sum()


def table(loss, pd_, loading):
    names = [f"B{number}" for number in range(len(loss))]
    return pd.DataFrame({"bank": names, "loss": loss, "pd": pd_, "loading": loading})


def measures(banks, alpha):
    """VaR and ES, word for word from their definitions."""
    r = banks[["loading"]].to_numpy()
    given = ndtr((ndtri(banks[["pd"]].to_numpy()) - r * _FACTOR) / np.sqrt(1 - r**2))
    patterns = np.array(list(product([False, True], repeat=len(banks))), dtype=bool)
    chance = np.array([np.where(row[:, None], given, 1 - given).prod(axis=0) @ _WEIGHT for row in patterns])
    loss = patterns @ banks["loss"].to_numpy()
    var = min(x for x in loss if chance[loss > x].sum() <= alpha + 1e-13)
    beyond = loss > var
    return np.array([var, (loss[beyond] @ chance[beyond] + var * (alpha - chance[beyond].sum())) / alpha])


def shapley(banks, alpha):
    """The mean over all orders, as a row of VaR and a row of ES."""
    risk = cache(lambda members: measures(banks.iloc[sorted(members)], alpha) if members else 0)
    orders = list(permutations(range(len(banks))))
    total = np.zeros((2, len(banks)))
    for order in orders:
        for place, bank in enumerate(order):
            total[:, bank] += risk(frozenset(order[: place + 1])) - risk(frozenset(order[:place]))
    return total / len(orders)
