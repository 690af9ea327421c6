"""Steps the index through time. A whole history and a single close are the same call."""

import numpy as np

from models.index import aggregation
from models.index.arrays import Floats, Ints, last_known
from models.index.history import History
from models.index.levels import Standing, climb
from models.index.spec import IndexSpec
from models.index.track import Track


class Engine:
    """The state after the last closed day.

    Values come as a row a day and a column for each of `spec.series_names`, NaN for none, already screened.
    """

    def __init__(self, spec: IndexSpec) -> None:
        self.spec = spec
        self.trading_days = 0
        self.standing = Standing()
        self._tracks = [Track(indicator, spec.series_names) for indicator in spec.indicators.values()]
        self._membership = np.array(
            [[float(segment == name) for name in spec.segments] for segment, _ in spec.indicators]
        )
        self._covariance = np.eye(len(spec.segments)) * aggregation.START_VARIANCE
        # Each indicator's latest value, its percentile, and the trading days since then.
        self._latest = np.full((3, len(self._tracks)), np.nan)

    def close(self, days: Ints, values: Floats) -> History:
        """Closes these days, which follow all earlier ones. Days without any value are no trading days."""
        trading = ~np.isnan(values).all(axis=1)
        days, values = days[trading], values[trading]
        if not len(days):
            return self._nothing()
        with np.errstate(all="ignore"):
            found = np.array([track.advance(values) for track in self._tracks]).transpose(1, 2, 0)
            latest = self._carry_forward(found[0], found[1])
            history, self._covariance, self.standing = self._aggregate(days, latest)
        self._latest = latest[:, -1].copy()
        self.trading_days += len(days)
        return history

    def provisional(self, day: int, values: list[float]) -> History:
        """What `close` would give for this one day, leaving the state untouched."""
        if all(value != value for value in values):
            return self._nothing()
        shown, ranks, ages = self._latest.tolist()
        with np.errstate(all="ignore"):
            for column, track in enumerate(self._tracks):
                value, rank = track.trial(values)
                if rank == rank:
                    shown[column], ranks[column], ages[column] = value, rank, 0
                else:
                    ages[column] += 1
            return self._aggregate(np.array([day]), np.array([[shown], [ranks], [ages]]))[0]

    def _carry_forward(self, shown: Floats, ranks: Floats) -> Floats:
        """For each day and indicator: the latest value, its percentile, and its age."""
        source = last_known(~np.isnan(ranks))
        from_before = source < 0
        ages = np.arange(len(ranks))[:, None] - source + np.where(from_before, self._latest[2], 0)
        columns = np.arange(ranks.shape[1])
        return np.array(
            [
                np.where(from_before, self._latest[0], shown[source, columns]),
                np.where(from_before, self._latest[1], ranks[source, columns]),
                ages,
            ]
        )

    def _aggregate(self, days: Ints, latest: Floats) -> tuple[History, Floats, Standing]:
        spec = self.spec
        shown, ranks, ages = latest
        ranks = np.where(ages <= spec.max_stale_days, ranks, np.nan)
        segments = aggregation.segment_means(ranks, self._membership)
        covariances = aggregation.covariances(segments, self._covariance, spec.decay)
        correlations = aggregation.correlations(covariances)
        weights, thresholds = spec.in_force(days)
        value, contributions, effect = aggregation.aggregate(segments, weights, correlations, spec.form)

        columns = [days, value, effect, segments, contributions, correlations, shown, ranks, ages, thresholds]
        published = value == value
        published[: max(0, spec.warmup_days - self.trading_days)] = False
        if np.count_nonzero(published) < len(days):
            columns = [column[published] for column in columns]
        steps = climb(
            self.standing,
            columns[1].tolist(),
            columns[-1].tolist(),
            spec.persistence_days,
            spec.cooldown_days,
        )
        history = History(spec, *columns, steps.levels, steps.alerts)  # type: ignore[arg-type, call-arg]
        return history, covariances[-1].copy(), steps.standing

    def _nothing(self) -> History:
        """A history of no days: a day on which no indicator is live has no index."""
        with np.errstate(all="ignore"):
            return self._aggregate(np.zeros(1, np.int64), np.full_like(self._latest, np.nan)[:, None])[0]
