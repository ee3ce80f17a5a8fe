"""The rules and the dashboard, on a real Prometheus that scrapes two instances."""

import json
import socket
import subprocess
from contextlib import contextmanager
from string import Template

import httpx
import numpy as np
import polars as pl
import pytest
import yaml

import tallycard
from tallycard.stability import psi
from tallycard_builder.commands.traffic import draw
from tests.support import cards
from tests.support.data import DEMO, FIXTURES, ROOT
from tests.support.server import eventually, running, serving, tool

pytestmark = pytest.mark.system
MONITORING = ROOT / "k8s" / "monitoring"


@contextmanager
def prometheus(folder, servers):
    """With the shipped rules, less the minutes for which an alert waits."""
    rules = yaml.safe_load((MONITORING / "rules.yaml").read_text())
    for group in rules["groups"]:
        group.pop("interval", None)
        for rule in group["rules"]:
            rule.pop("for", None)
    targets = [f"127.0.0.1:{server.port}" for server in servers]
    config = {
        "global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"},
        "rule_files": ["rules.yaml"],
        "scrape_configs": [{"job_name": "tallycard", "static_configs": [{"targets": targets}]}],
    }
    (folder / "rules.yaml").write_text(yaml.dump(rules))
    (folder / "config.yaml").write_text(yaml.dump(config))
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [
        tool("prometheus"),
        f"--config.file={folder}/config.yaml",
        f"--web.listen-address={address}",
    ]
    command += [f"--storage.tsdb.path={folder}/data", "--log.level=error"]

    def query(text):
        try:
            answer = httpx.get(
                f"http://{address}/api/v1/query", params={"query": text}, trust_env=False
            )
        except httpx.ConnectError:
            return []
        return [] if answer.status_code == 503 else answer.json()["data"]["result"]

    with running(subprocess.Popen(command)):
        yield query


def in_python(accounts):
    model = tallycard.load(DEMO)
    segment = model.card.segments[0]
    scores = model.score_table(pl.DataFrame(accounts))["score"]
    bands = np.bincount(np.searchsorted(segment.bands.cuts, scores, side="right"))
    found = {"_score": psi(segment.bands.shares, bands / len(accounts))}
    for each in segment.characteristics:
        cells = [a[each.name] if each.cuts is None else float(a[each.name]) for a in accounts]
        held = [cards.printed_bin(each, cell).label for cell in cells]
        found[each.name] = psi(
            [b.share for b in each.bins], [held.count(b.label) / len(held) for b in each.bins]
        )
    return found


def test_psi_across_instances_equals_pythons_and_alerts_only_on_the_shift(tmp_path, cli):
    sent = []

    def send(server, count, drift):
        seed = len(sent)
        flags = ["--accounts", count, "--rate", 5000, "--seed", seed, *["--drift"] * drift]
        assert cli("traffic", server.url, *flags).status == 0
        sent.extend(draw(count, drift, seed))

    def agrees():
        wanted = in_python(sent)

        def close():
            found = {
                r["metric"]["characteristic"]: float(r["value"][1])
                for r in query("tallycard:psi:1h")
            }
            # `increase` stretches each instance's counts by up to one scrape interval.
            return found == pytest.approx(wanted, rel=0.02, abs=2e-4)

        return eventually(close, 60)

    def firing():
        return {
            (r["metric"]["alertname"], r["metric"].get("characteristic")) for r in query("ALERTS")
        }

    with (
        serving(DEMO) as first,
        serving(DEMO) as second,
        prometheus(tmp_path, [first, second]) as query,
    ):
        eventually(lambda: len(query("count_over_time(up[1h]) > 3")) == 2, 60)
        send(first, 100, drift=True)
        eventually(lambda: query("tallycard:characteristic_accounts:increase1h >= 100"))
        assert (firing(), query("tallycard:psi:1h")) == (set(), [])  # Too few accounts.
        send(second, 1000, drift=False)
        send(first, 500, drift=False)
        assert agrees()
        assert not {name for name, _ in firing()} - {"TallycardApprovalRateMoved"}
        send(first, 3500, drift=True)
        send(second, 500, drift=True)
        assert agrees()
        eventually(
            lambda: {("TallycardDrift", "_score"), ("TallycardDrift", "months_late_1")} <= firing()
        )
        assert ("TallycardDrift", "education") not in firing()


def test_the_dashboard_and_the_rules_on_a_card_with_segments(tmp_path):
    stored = FIXTURES / "stored" / "segmented-1"
    frame = pl.read_csv(stored / "accounts.csv")
    sent = pl.concat([frame, frame.filter(housing="rents")] * 2)
    unscored = tallycard.load(stored / "model").score_table(sent)["status"] == "not_scored"

    def by_place(pairs):
        return {(labels.get("segment", ""), labels["characteristic"]): v for labels, v in pairs}

    def recorded():
        return by_place((r["metric"], float(r["value"][1])) for r in query("tallycard:psi:1h"))

    with (
        serving(stored / "model") as server,
        prometheus(tmp_path, [server]) as query,
    ):
        eventually(lambda: query("count_over_time(up[1h]) > 3"), 60)
        for account in sent.iter_rows(named=True):
            assert server.score(account, "model").status_code == 200
        own = by_place((each.labels, each.value) for each in server.samples("tallycard_psi"))
        assert own["", "_segment"] > 0.1
        assert any(segment for segment, _ in own)
        eventually(lambda: recorded() == pytest.approx(own, rel=0.02, abs=2e-4), 60)
        [share] = query('tallycard:not_scored:ratio1h{reason="no_segment"}')
        assert float(share["value"][1]) == pytest.approx(unscored.mean(), rel=0.02)

        chosen = {"namespace": ".*", "version": ".*", "model": "model", "source": "online"}
        for panel in json.loads((MONITORING / "dashboard.json").read_text())["panels"]:
            for target in panel["targets"]:
                text = Template(target["expr"]).substitute(
                    chosen, characteristic="_score", window="1h"
                )
                assert eventually(lambda text=text: query(text)), panel["title"]
        text = server.get("/metrics").content
    subprocess.run([tool("promtool"), "check", "metrics"], input=text, check=True)
