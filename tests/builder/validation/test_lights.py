import re
from math import nextafter
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit
from scipy.stats import beta

from tallycard import printed, stability
from tallycard_builder import build
from tallycard_builder.monitoring.tracking import monitor_lights
from tallycard_builder.spec import Lights
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.lights import psi_colour, traffic_lights
from tests.support.data import SPEC, accounts, built
from tests.support.lights import DESIGNS, PASSING, Design, Drawn, Truth
from tests.support.recent import recent

RULES = Path(__file__).parents[3] / "k8s" / "monitoring" / "rules.yaml"


@pytest.mark.parametrize(
    ("psi", "status", "colour"),
    [
        (nextafter(0.10, 0), "stable", "green"),
        (0.10, "watch", "amber"),
        (0.25, "watch", "amber"),
        (nextafter(0.25, 1), "shifted", "red"),
    ],
)
def test_the_report_monitor_the_service_and_the_alert_agree_on_a_psi(psi, status, colour):
    assert stability.status(psi, 500) == status

    shift = SimpleNamespace(
        psi=psi,
        chance=0.03,
        status=status,
        characteristic="_score",
        is_characteristic=False,
        segment=None,
    )
    sample = SimpleNamespace(
        name="out of time",
        shift=shift,
        discrimination=None,
        calibration=SimpleNamespace(hosmer_lemeshow=None),
    )
    model = SimpleNamespace(coefficients=[SimpleNamespace(p_value=None)])
    for found in (
        traffic_lights([sample], [model], Lights()),
        monitor_lights.stability([shift], "all accounts", Monitor()),
    ):
        assert [light.colour for light in found if light.name == "Score stability"] == [colour]

    [alert_above] = re.findall(
        r"tallycard:psi:window\{.*\} > ([0-9.]+) .* >= 500", RULES.read_text()
    )
    assert (psi > float(alert_above)) == (colour == "red")


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    return Truth(tmp_path_factory.mktemp("truth") / "card")


@pytest.mark.parametrize("design", ["large", "weighted", "clustered"])
def test_each_light_fires_on_its_fault_and_is_quiet_without(truth, design):
    trials = [truth.trial(DESIGNS[design], seed) for seed in range(8)]
    for light in trials[0]:
        clean, faulty = zip(*(trial[light] for trial in trials), strict=True)
        assert clean.count("green") >= 6, light
        assert "red" not in clean, light
        assert faulty.count("red") >= 4, light
        assert faulty.count("green") <= 1, light


def test_a_sample_too_small_to_show_a_fault_is_grey_and_not_green(truth):
    trials = [truth.trial(Design(350), seed) for seed in range(10)]
    colours = [colour for trial in trials for _, colour in trial.values()]
    assert colours.count("green") < 0.05 * len(colours) < colours.count("grey")


def test_the_coefficients_light_shows_a_column_of_noise(truth):
    assert list(truth.coefficient_trial(DESIGNS["small"], 0).values()) == [("green", "amber")]


def lights_of(truth, cell, bad, **options):
    drawn = Drawn(cell, bad, np.ones(len(bad)), None)
    lights = traffic_lights(truth.measured(drawn, drawn), [PASSING], Lights(), **options)
    return {light.name: light.colour for light in lights if light.sample == "holdout"}


@pytest.mark.parametrize(("slope", "colour"), [(1, "green"), (0, "red")])
def test_capture_is_judged_against_what_is_attainable(truth, slope, colour):
    random = np.random.default_rng(0)
    cell = random.integers(len(truth.pd), size=5000)
    risk = logit(truth.pd[cell])
    bad = random.random(5000) < expit(0.2 + slope * (risk - risk.mean()))
    assert lights_of(truth, cell, bad)["Bads in the worst 20%"] == colour


def test_calibration_passes_a_small_gap_and_does_not_blame_reject_inference(truth):
    random = np.random.default_rng(0)
    cell = random.integers(len(truth.pd), size=300_000)
    chance = random.random(len(cell)) / truth.pd[cell]
    assert lights_of(truth, cell, chance < 1.05)["Calibration"] == "green"
    assert lights_of(truth, cell, chance < 0.7)["Calibration"] == "red"
    assert lights_of(truth, cell, chance < 0.7, infers_rejects=True)["Calibration"] == "grey"
    assert lights_of(truth, cell, chance < 1.3, infers_rejects=True)["Calibration"] == "red"


def test_a_psi_that_chance_gives_is_grey():
    assert [psi_colour(0.2, (0.1, 0.25), chance) for chance in (0.19, 0.21)] == ["amber", "grey"]


def test_approvals_over_their_limit_are_a_finding_with_an_interval():
    def findings(frame):
        spec = SPEC | {"split": {"holdout": 0, "out_of_time_from": "2025-05-01"}}
        spec["data"] = SPEC["data"] | {"date": "opened"}
        checks = build(spec, frame, report=False).checks
        found = [f.text for f in checks.findings if f.code == "approvals_over_bad_rate"]
        return found, checks.samples[1].at_cutoff

    frame = recent(9000)
    assert findings(frame)[0] == []
    worse = (pl.col("opened").dt.month() >= 5) & (pl.int_range(pl.len()) % 15 == 0)
    [text], row = findings(frame.with_columns(bad=pl.when(worse).then(1).otherwise("bad")))
    low, high = beta.interval(0.95, row.approved_bads + 0.5, row.approved_goods + 0.5)
    assert f"{row.bad_rate:.1%} of approvals are bad (95% interval {low:.1%} to {high:.1%})" in text


@pytest.mark.parametrize(("higher_is", "word"), [("better", "double"), ("worse", "halve")])
def test_the_printed_scale_says_which_way_the_odds_go(higher_is, word):
    card = built(accounts(1000), scale={"higher_is": higher_is}).card
    assert f"20 points {word} the odds" in " ".join(printed.rules(card))
