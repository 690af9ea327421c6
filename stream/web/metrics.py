"""Prometheus metrics. They are built anew for each scrape, so a label that no longer applies disappears."""

import asyncio
from collections.abc import Iterator, Sequence

from aiohttp import web
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from repsi.status import status
from stream.intake import Intake


class _Markets(Collector):
    def __init__(self, intake: Intake) -> None:
        self._monitor = intake.monitor

    def collect(self) -> Iterator[Metric]:
        monitor = self._monitor
        index = GaugeMetricFamily("repsi_index", "The latest index.", labels=["market"])
        for name, state in monitor.states.items():
            now = status(monitor.definitions[name], state, monitor.clock(name))
            if now.index is not None:
                index.add_metric([name], now.index)
        yield index


def routes(intake: Intake, destinations: Sequence[str]) -> list[web.RouteDef]:
    registry = CollectorRegistry()
    registry.register(_Markets(intake))
    registry.register(intake.latency)

    async def get_metrics(_request: web.Request) -> web.Response:
        body = await asyncio.to_thread(generate_latest, registry)
        return web.Response(body=body, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    return [web.get("/metrics", get_metrics)]
