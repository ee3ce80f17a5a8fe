"""Each alert, firing and not firing, at 200 applications a day and at 200 a second."""

import subprocess
from itertools import accumulate

import pytest
import yaml

from tests.support.data import ROOT
from tests.support.server import tool

pytestmark = pytest.mark.system
RULES = ROOT / "k8s" / "monitoring" / "rules.yaml"
GROUPS = [group["name"] for group in yaml.safe_load(RULES.read_text())["groups"]]
HOUR, DAY = 60, 24 * 60
SMALL, LARGE = 200 / DAY, 200 * 60  # Applications a minute.
ONLINE = 'model="m",version="1",source="online"'
SCORE = 'route="/v1/models/m/score"'


class History:
    """One namespace's series, with time in minutes."""

    def __init__(self, rate, minutes, step=1, namespace="prod"):
        self.rate, self.minutes, self.step, self.namespace = rate, minutes, step, namespace
        self.series = {}

    def gauge(self, name, labels, value, until=None):
        times = range(0, self.minutes + 1, self.step)
        self._add(name, labels, [value if until is None or t < until else "_" for t in times])
        return self

    def counter(self, name, labels, before, after=None, since=0):
        """It counts a share of the applications, which changes at the minute `since`."""
        after = before if after is None else after
        times = range(0, self.minutes, self.step)
        added = [self.rate * self.step * (after if t >= since else before) for t in times]
        self._add(name, labels, [int(total) for total in accumulate(added, initial=0)])

    def failures(self, status, *minutes):
        """As the service gives it, the series is absent until the first."""
        times = range(0, self.minutes + 1, self.step)
        counts = [sum(minute <= t for minute in minutes) or "_" for t in times]
        self._add("requests_total", f'{SCORE},status="{status}"', counts)
        return self

    def traffic(
        self, since=0, low=0.5, unseen=0.005, refused=0.01, approved=0.7, unscored=0.02, slow=0.002
    ):
        """The defaults are those of a healthy service. Other values hold from `since` on."""
        self.gauge("model_info", 'model="m",role="live"', 1)
        self.gauge("reload_faults", 'model="m"', 0).gauge("model_missing", 'model="m"', 0)
        for label, share in (("low", low), ("high", 1 - low)):
            bin = f'characteristic="c",bin="{label}"'
            self.gauge("bin_expected_ratio", f'model="m",version="1",{bin}', 0.5)
            self.counter("bin_accounts_total", f"{ONLINE},{bin}", 0.5, share, since)
        for name, labels, usual, share in (
            ("warnings", 'characteristic="c"', 0.005, unseen),
            ("accounts", 'status="scored"', 0.97, max(1 - refused - unscored, 0)),
            ("accounts", 'status="error"', 0.01, refused),
            ("accounts", 'status="not_scored"', 0.02, unscored),
            ("not_scored", 'reason="no_history"', 0.02, unscored),
            ("decisions", 'decision="approve"', 0.7, approved),
            ("decisions", 'decision="decline"', 0.3, 1 - approved),
        ):
            self.counter(f"{name}_total", f"{ONLINE},{labels}", usual, share, since)
        self.counter("requests_total", f'{SCORE},status="200"', 1)
        self.counter("requests_total", 'route="/health/ready",status="200"', 1)
        bucket = "request_duration_seconds_bucket"
        self.counter(bucket, f'{SCORE},le="0.05"', 0.998, 1 - slow, since)
        self.counter(bucket, f'{SCORE},le="1.0"', 1)
        self.counter(bucket, f'{SCORE},le="+Inf"', 1)
        return self

    def _add(self, name, labels, values):
        key = f'tallycard_{name}{{namespace="{self.namespace}",{labels}}}'
        self.series[key] = " ".join(map(str, values))


@pytest.fixture
def check(tmp_path):
    def run(*histories, firing=(), expr=None, labels=()):
        """`firing` has the name, severity and window of every alert at the end. Or give `expr`."""
        labels = labels or [
            f'{{alertname="Tallycard{name}",severity="{severity}",namespace="prod"'
            + (f',window="{window}"}}' if window else "}")
            for name, severity, window in firing
        ]
        alerts = 'group by (alertname, severity, window, namespace) (ALERTS{alertstate="firing"})'
        step = histories[0].step
        query = {
            "expr": expr or alerts,
            "eval_time": f"{histories[0].minutes}m",
            "exp_samples": [{"labels": text, "value": 1} for text in labels],
        }
        series = [{"series": k, "values": v} for h in histories for k, v in h.series.items()]
        plan = {
            "rule_files": [str(RULES)],
            "evaluation_interval": "1m" if step == 1 else "1h",
            # Otherwise the order is random, and an hour-old record from another group is stale.
            "group_eval_order": GROUPS,
            "tests": [
                {"interval": f"{step}m", "input_series": series, "promql_expr_test": [query]}
            ],
        }
        (tmp_path / "plan.yaml").write_text(yaml.dump(plan))
        command = [tool("promtool"), "test", "rules", tmp_path / "plan.yaml"]
        ran = subprocess.run(command, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr

    return run


def small(days):
    return History(SMALL, days * DAY, step=10)


def warnings(name, *windows):
    return [(name, "warning", window) for window in windows]


def test_a_healthy_service_raises_nothing_at_any_size(check):
    check(History(LARGE, 2 * HOUR).traffic())
    check(History(SMALL, 2 * HOUR).traffic())
    check(small(15).traffic())


@pytest.mark.parametrize(
    ("change", "firing"),
    [
        ({"low": 0.85}, warnings("Drift", "1h")),
        ({"unseen": 0.05}, warnings("UnseenValues", "1h")),
        ({"approved": 0.3}, warnings("ApprovalRateMoved", "1h")),
        ({"unscored": 0.4}, warnings("NotScoredRose", "1h")),
        ({"refused": 0.1}, [("AccountsRefused", "critical", "")]),
        ({"slow": 0.05}, warnings("Slow", "")),
    ],
    ids=str,
)
def test_a_large_lender_hears_of_each_cause_alone_within_the_hour(check, change, firing):
    check(History(LARGE, 3 * HOUR).traffic(since=2 * HOUR, **change), firing=firing)


def test_a_large_lenders_alerts_end_with_their_cause(check):
    history = History(LARGE, 6 * HOUR, step=10).traffic()
    for bin, before in (("low", 1), ("high", 0)):
        labels = f'{ONLINE},characteristic="c",bin="{bin}"'
        history.counter("bin_accounts_total", labels, before, 0.5, since=5 * HOUR)
    check(history, expr='group(tallycard:psi:window{window="1d"} > 0.5)', labels=["{}"])
    check(history)


@pytest.mark.parametrize(
    ("change", "firing"),
    [
        ({"low": 1}, warnings("Drift", "1d", "1w")),
        ({"unseen": 0.97}, warnings("UnseenValues", "1d", "1w")),
        ({"approved": 0.3}, warnings("ApprovalRateMoved", "1d")),
        ({"unscored": 0.4}, warnings("NotScoredRose", "1d")),
        (
            {"refused": 0.98},
            [*warnings("AccountsRefused", "1d", "1w"), ("AccountsRefused", "critical", "")],
        ),
        ({"slow": 0.2}, warnings("Slow", "1d")),
    ],
    ids=str,
)
def test_a_small_lender_hears_of_each_cause_alone_over_days(check, change, firing):
    check(small(4).traffic(since=DAY + 6 * HOUR, **change), firing=firing)


def test_a_move_too_slight_for_a_day_shows_over_a_week(check):
    history = small(15).traffic(since=8 * DAY, low=0.78, unseen=0.03, approved=0.57, unscored=0.15)
    names = ("Drift", "UnseenValues", "ApprovalRateMoved", "NotScoredRose")
    check(history, firing=[(name, "warning", "1w") for name in names])


def test_too_few_accounts_give_no_figure_and_no_alert(check):
    history = History(SMALL, 2 * HOUR).traffic(low=1, unseen=0.9)
    check(history)
    check(history, expr="tallycard:psi:1h or tallycard:psi:window or tallycard:bin_actual:window")


def test_one_failure_pages_nobody_and_errors_count_from_the_first(check):
    def quiet():
        return History(SMALL, 2 * HOUR).traffic()

    page = ("Errors", "critical", "")
    check(quiet().failures(503, 116))
    check(quiet().failures(500, 116), firing=warnings("InternalError", ""))
    check(quiet().failures(500, 30))
    check(quiet().failures(503, 117, 117, 117), firing=[page])
    check(quiet().failures(503, 90, 100, 110), firing=[page])
    hours = (3, 9, 15, 21)
    check(
        small(1).traffic().failures(503, *(h * HOUR for h in hours)),
        firing=warnings("Errors", "1d"),
    )
    for share, firing in ((0.005, []), (0.02, [page])):
        busy = History(LARGE, 20).traffic()
        busy.counter("requests_total", f'{SCORE},status="503"', share)
        check(busy, firing=firing)


def test_a_namespace_with_no_pod_is_down_though_another_has_one(check):
    staging = History(SMALL, 30, namespace="staging").traffic()
    gone = History(SMALL, 30).gauge("model_info", 'model="m",role="live"', 1, until=15)
    check(gone, staging, firing=[("Down", "critical", "")])
    never_started = History(SMALL, 30)
    never_started.series['up{job="tallycard",namespace="prod"}'] = "0x30"
    check(never_started, staging, firing=[("Down", "critical", "")])
    check(History(SMALL, 30), labels=['{alertname="TallycardDown",severity="critical"}'])


def test_faults_on_disk_and_failed_probes(check):
    def healthy():
        return History(LARGE, 20).traffic()

    check(healthy().gauge("reload_faults", 'model="m"', 1), firing=warnings("ReloadFailed", ""))
    check(
        healthy().gauge("model_missing", 'model="m"', 1), firing=[("ModelMissing", "critical", "")]
    )
    for failing, firing in ((0.2, []), (9, [("NotReady", "critical", "")])):
        history = healthy()
        history.counter("requests_total", 'route="/health/ready",status="503"', failing)
        check(history, firing=firing)
