"""What the server tells Prometheus."""

from collections.abc import Callable, Iterator

import numpy as np
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from fhmm_core.inference.live.track import Status
from fhmm_core.support.arrays import Integers

_BUCKETS_S = (0.0001, 0.0003, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10)


class Metrics(Collector):
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self._rows = np.zeros(max(Status) + 1, np.int64)  # a counter each would slow every frame
        registry.register(self)
        ProcessCollector(registry=registry)
        self.evicted = Counter(
            "fhmm_idm_evicted_vehicles", "Vehicles forgotten for being idle.", registry=registry
        )
        self.refused = Counter(
            "fhmm_idm_refused_calls", "Refusals, by their code.", ["code"], registry=registry
        )
        seconds = Histogram(
            "fhmm_idm_work_seconds",
            "Time to work out an answer.",
            ["work"],
            buckets=_BUCKETS_S,
            registry=registry,
        )
        self.frame_s, self.forecast_s, self.episode_s = map(
            seconds.labels, ("frame", "forecast", "episode")
        )

    def watch(self, name: str, meaning: str, read: Callable[[], float]) -> None:
        Gauge(f"fhmm_idm_{name}", meaning, registry=self.registry).set_function(read)

    def count_rows(self, by_status: Integers) -> None:
        self._rows += by_status

    def collect(self) -> Iterator[CounterMetricFamily]:
        rows = CounterMetricFamily("fhmm_idm_rows", "Rows streamed, by status.", labels=["status"])
        for status in Status:
            rows.add_metric([status.name.lower()], int(self._rows[status]))
        yield rows
