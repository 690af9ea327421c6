"""Many markets on one worker, memory over many ticks, and a backfill sent series by series."""

import time

import msgspec

from benchmarks.figure import Figure
from benchmarks.load import Desk, memory_mb, servers
from repsi.messages import Tick

MARKETS, TICKS = 200, 10_000_000


def many_markets(folder, kafka):
    desk = Desk(folder, kafka, str(folder / "many.db"), MARKETS).store_history()
    started = time.perf_counter()
    with desk.worker() as worker:
        ready = time.perf_counter() - started
        assert all(market["index"] for market in worker.get("/api/markets"))
        yield Figure(
            f"{MARKETS} markets of 25 years: start to ready", f"{ready:.1f} s", "≤ 20 s", ready <= 20
        )
        sizes = []
        for _ in range(5):
            sent = desk.produce(desk.live_messages(TICKS // 5, 500)) * (len(sizes) + 1)
            list(desk.progress(sent))
            sizes.append(memory_mb(worker.process))
        peak = memory_mb(worker.process, "VmHWM")
    yield Figure("their peak memory, under load", f"{peak:.0f} MB", "< 1 GB", peak < 1000)
    measured = ", ".join(f"{size:.0f}" for size in sizes) + " MB"
    yield Figure(
        "memory after each 2 of 10 million ticks", measured, "flat (within 5%)", max(sizes) <= 1.05 * sizes[0]
    )


def backfill_seconds(folder, kafka, days):
    """Every series but the first revises the whole history. It ends when the history has settled."""
    desk = Desk(folder, kafka, str(folder / f"backfill-{days}.db"), days=days)
    dates = desk.daily.index.strftime("%Y-%m-%d")
    ticks = [
        Tick("m0", series, date, value, daily=True)
        for series, values in desk.daily.items()
        for date, value in zip(dates, values.tolist(), strict=True)
    ]
    bodies = [msgspec.json.encode(ticks[start : start + 100]) for start in range(0, len(ticks), 100)]
    with desk.worker() as worker:
        started = time.perf_counter()
        list(desk.progress(desk.produce((b"m0", body) for body in bodies)))
        assert not worker.table("m0")["degraded"].any()
        return time.perf_counter() - started


def measure():
    with servers() as (folder, kafka, _):
        yield from many_markets(folder, kafka)
        short, long = (backfill_seconds(folder, kafka, days) for days in (1625, 6500))
        measured = f"{short:.1f} s and {long:.1f} s, {long / short:.1f} ×"
        yield Figure(
            "backfill series by series, 1,625 and 6,500 days", measured, "linear (≤ 5 ×)", long <= 5 * short
        )
