"""The instance's counts as Prometheus metrics. No label's value comes from a request."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily as Counter
from prometheus_client.core import GaugeMetricFamily as Gauge
from prometheus_client.core import HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from tallycard.model import Model
from tallycard.scoring.counters import Family
from tallycard.scoring.drift import drift, references
from tallycard_service.runtime.metrics_store import LATENCY_BOUNDS, SOURCES, InstanceTotals
from tallycard_service.runtime.registry import ServedModel

MEDIA_TYPE = "text/plain; version=0.0.4"
LOG_FAILURES = "decision log failures"

#: Each family of counters: its metric, its help, and its labels after model, version and source.
_COUNTERS: dict[Family, tuple[str, str, list[str]]] = {
    "status": ("accounts", "Accounts received, by whether they were scored.", ["status"]),
    "bin": ("bin_accounts", "Scored accounts in each bin.", ["segment", "characteristic", "bin"]),
    "not_scored": ("not_scored", "Accounts that got no score, by the reason.", ["reason"]),
    "decision": ("decisions", "Decisions given.", ["decision"]),
    "bucket": ("bucket_accounts", "Scored accounts in each risk bucket.", ["bucket"]),
    "reason": ("reasons", "Reasons given, by their code.", ["reason"]),
    "warning": ("warnings", "Unseen and out-of-range values.", ["characteristic", "kind"]),
}
_VERSION = ["model", "version"]


@dataclass
class MetricsCollector(Collector):
    """One scrape. `faults` names a model once for each thing that is wrong with it on disk."""

    models: Mapping[str, ServedModel]
    totals: InstanceTotals
    faults: list[str]
    missing: set[str]
    min_accounts: int

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        # A version that has no role has series only once it has been used.
        shown = [
            loaded.model
            for served in self.models.values()
            for number, loaded in served.versions.items()
            if served.role(number) != "pinned"
            or any(self.totals.total(loaded.model, source).any() for source in SOURCES)
        ]
        yield from self._accounts(shown)
        yield from self._stability(shown)
        yield from self._requests()
        yield from self._versions()

    def _accounts(self, models: list[Model]) -> Iterable[Metric]:
        metrics = {
            family: Counter(f"tallycard_{name}", about, labels=[*_VERSION, "source", *labels])
            for family, (name, about, labels) in _COUNTERS.items()
        }
        for model in models:
            for source in SOURCES:
                counts = self.totals.total(model, source).tolist()
                for key, count in zip(model.counters.keys, counts, strict=True):
                    labels = _COUNTERS[key.family][2]
                    values = [key.segment, key.characteristic, key.value][-len(labels) :]
                    metrics[key.family].add_metric([*_named(model), source, *values], count)
        return metrics.values()

    def _stability(self, models: list[Model]) -> Iterable[Metric]:
        expected = Gauge(
            "tallycard_bin_expected_ratio",
            "Each bin's share of the development sample.",
            labels=[*_VERSION, "segment", "characteristic", "bin"],
        )
        index = Gauge(
            "tallycard_psi",
            "The PSI of this instance's recent accounts, once there are enough.",
            labels=[*_VERSION, "source", "segment", "characteristic"],
        )
        for model in models:
            for segment, name, shares in references(model.card):
                for label, share in shares.items():
                    if share is not None:
                        expected.add_metric([*_named(model), segment, name, label], share)
            for source in SOURCES:
                counts = self.totals.recent(model, source)
                for found in drift(model.card, model.counters, counts, self.min_accounts):
                    if found.psi is not None:
                        labels = [source, found.segment or "", found.characteristic]
                        index.add_metric([*_named(model), *labels], found.psi)
        return expected, index

    def _requests(self) -> Iterable[Metric]:
        requests = Counter(
            "tallycard_requests", "HTTP requests received.", labels=["route", "method", "status"]
        )
        latency = HistogramMetricFamily(
            "tallycard_request_duration_seconds", "Time to answer a request.", labels=["route"]
        )
        by_route: dict[str, list[list[float]]] = {}
        for key, counts in sorted(self.totals.requests.items()):
            requests.add_metric(key.split(" "), sum(counts[:-1]))
            by_route.setdefault(key.split(" ")[0], []).append(counts)
        bounds = [*(repr(float(bound)) for bound in LATENCY_BOUNDS), "+Inf"]
        for route, rows in by_route.items():
            *buckets, seconds = map(sum, zip(*rows, strict=True))
            latency.add_metric(
                [route], list(zip(bounds, accumulate(buckets), strict=True)), seconds
            )
        return requests, latency

    def _versions(self) -> Iterable[Metric]:
        info = Gauge(
            "tallycard_model_info",
            "1 for each version that is loaded.",
            labels=[*_VERSION, "role", "engine", "checksum"],
        )
        reloads = Counter(
            "tallycard_reloads",
            "Attempts to load a changed model, counted once by each worker.",
            labels=["model", "result"],
        )
        faults = Gauge(
            "tallycard_reload_faults", "The number of faults on disk now.", labels=["model"]
        )
        for served in self.models.values():
            for number, loaded in served.versions.items():
                labels = [served.role(number), loaded.model.engine, loaded.model.checksum]
                info.add_metric([*_named(loaded.model), *labels], 1)
        events = self.totals.events
        failed = {key.split(" ", 2)[2] for key in events if key.startswith("reload failed ")}
        for name in sorted({*self.models, *self.faults, *failed}):
            faults.add_metric([name], self.faults.count(name))
            for result in ("ok", "failed"):
                reloads.add_metric([name, result], events[reload_event(name, result)])
        unlogged = Counter(
            "tallycard_decision_log_failures",
            "Failed writes to the decision log.",
            events[LOG_FAILURES],
        )
        missing = Gauge(
            "tallycard_model_missing",
            "1 for a model whose folder went while it was served.",
            labels=["model"],
        )
        for name in sorted({*self.models, *self.missing}):
            missing.add_metric([name], int(name in self.missing))
        shares = Gauge(
            "tallycard_challenger_share_ratio",
            "The share of accounts that a challenger is to answer.",
            labels=_VERSION,
        )
        for name, served in self.models.items():
            if served.roles.share:
                shares.add_metric([name, str(served.roles.challenger)], served.roles.share)
        return info, reloads, faults, unlogged, missing, shares


def reload_event(model: str, result: str) -> str:
    return f"reload {result} {model}"


def _named(model: Model) -> list[str]:
    return [model.name, str(model.version)]
