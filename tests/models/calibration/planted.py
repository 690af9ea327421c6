"""Simulated economies whose true answers are known."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

EFFECTS = {"fx": 0.5, "bonds": 0.3, "banks": 0.2}


def economy(months, seed=0, effects=EFFECTS, persistence=0.7):
    """Independent segments with equal dynamics, so that the true weights are the effects' shares."""
    random = np.random.default_rng(seed)
    calendar = pd.period_range("1900-01", periods=months, freq="M")
    stress = lfilter([1], [1, -0.6], random.normal(0, 0.08, (months, len(effects))), axis=0)
    push = lfilter([0, 1], [1], stress @ list(effects.values()))
    logs = lfilter([1], [1, -persistence], -0.2 * push + random.normal(0, 0.002, months))
    return pd.DataFrame(0.5 + stress, calendar, list(effects)), pd.Series(100 * np.exp(logs), calendar)


def gdp_with(falls, first="1998Q1", last="2020Q4"):
    """Levels that grow 2% on the year, and fall 3% in each (first, last) stretch of quarters."""
    quarters = pd.period_range(first, last, freq="Q")
    values = [100.0] * 4
    for quarter in quarters[4:]:
        values.append(values[-4] * (0.97 if any(a <= str(quarter) <= b for a, b in falls) else 1.02))
    return pd.Series(values, quarters)
