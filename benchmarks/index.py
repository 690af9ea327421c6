"""The index: a whole history, and one provisional update, against the same sums written by hand in pandas."""

import itertools

import msgspec
import numpy as np
import pandas as pd

from benchmarks.figure import Figure, best_seconds
from models.index.compute import compute, daily_arrays
from models.index.engine import Engine
from models.index.indicators import Level
from models.index.spec import IndexSpec, Segment
from repsi.market import load_market
from repsi.samples import hungary

DAYS = 6500


def simulated(days=DAYS):
    dates = pd.bdate_range(end=hungary.LAST_DAY, periods=days)
    return hungary.Simulator().history(dates[0], dates[-1])


def by_hand(indicators, segment_of, weights):
    """From ready indicators, with no rounding, staleness, contributions or alerts."""
    segments = indicators.expanding().rank(pct=True).T.groupby(segment_of, sort=False).mean().T.to_numpy()
    deviations = np.nan_to_num(segments - 0.5)
    count = deviations.shape[1]
    products = (deviations[:, :, None] * deviations[:, None, :]).reshape(len(deviations), -1)
    started = pd.DataFrame(np.vstack([np.eye(count).ravel() / 12, products]))
    covariance = started.ewm(alpha=0.07, adjust=False).mean().to_numpy()[1:].reshape(-1, count, count)
    scale = np.sqrt(np.einsum("tii->ti", covariance))
    weighted = segments * weights / scale
    return np.sqrt(np.einsum("ti,tij,tj->t", weighted, covariance, weighted))


def ready_indicators(market, daily):
    """The indicators as series of their own, and a market that takes each as it is."""
    history = compute(msgspec.structs.replace(market, warmup_days=0), daily).history
    names = [f"{segment}.{name}" for segment, name in market.indicators]
    segments = {
        segment: Segment(
            content.weight, {name: Level(series=f"{segment}.{name}") for name in content.indicators}
        )
        for segment, content in market.segments.items()
    }
    return pd.DataFrame(history.indicator_values, history.dates, names), IndexSpec(segments=segments)


def update_seconds(market, daily, columns):
    """The mean time of a provisional update, over ticks for each of these series in turn."""
    days, values = daily_arrays(market, daily)
    engine = Engine(market)
    engine.close(days[:-1], values[:-1])
    today, moves = values[-1].tolist(), itertools.cycle((1.001, 0.998, 1.001))
    columns = list(columns) * 20

    def updates():
        for column in columns:
            today[column] *= next(moves)
            engine.provisional(int(days[-1]), today)

    return best_seconds(updates, 9) / len(columns)


def measure():
    market, daily = load_market(hungary.MARKET_FILE), simulated()
    indicators, levels = ready_indicators(market, daily)
    inputs = (
        indicators,
        np.array([s for s, _ in market.indicators]),
        [s.weight for s in market.segments.values()],
    )
    np.testing.assert_allclose(compute(levels, indicators).history.values, by_hand(*inputs)[500:], atol=1e-9)

    baseline = best_seconds(lambda: by_hand(*inputs), 15)
    yield Figure("by hand in pandas, 15 ready indicators × 6,500 days", f"{baseline * 1e3:.0f} ms")
    ours = best_seconds(lambda: compute(levels, indicators), 15)
    measured = f"{ours * 1e3:.0f} ms, {ours / baseline:.2f} × pandas"
    yield Figure("whole history from the same indicators, with alerts", measured, "≤ 1 ×", ours <= baseline)
    raw = best_seconds(lambda: compute(market, daily), 15)
    yield Figure(
        "whole history from 21 raw series, Merton included",
        f"{raw * 1e3:.0f} ms, {raw / baseline:.2f} × pandas",
    )

    every = range(len(market.series_names))
    for days in (650, DAYS, 5 * DAYS):
        seconds = update_seconds(market, simulated(days), every)
        measured = f"{seconds * 1e6:.0f} µs, {baseline / seconds:.0f} × faster"
        yield Figure(
            f"provisional update after {days:,} days, mean over all series",
            measured,
            "≥ 200 ×",
            baseline >= 200 * seconds,
        )
    seconds = update_seconds(market, daily, [market.series_names.index("risk_free_rate")])
    yield Figure(
        "the slowest tick, which solves both Merton models",
        f"{seconds * 1e6:.0f} µs, {baseline / seconds:.0f} × faster",
    )
