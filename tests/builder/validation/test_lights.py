import re
from math import nextafter
from pathlib import Path
from types import SimpleNamespace

import pytest

from tallycard import stability
from tallycard_builder.monitoring.tracking import monitor_lights
from tallycard_builder.spec import Lights
from tallycard_builder.spec.monitor_section import Monitor
from tallycard_builder.validation.lights import traffic_lights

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

    [alert_above] = re.findall(r"tallycard:psi:1h\{.*\} > ([0-9.]+)", RULES.read_text())
    assert (psi > float(alert_above)) == (colour == "red")
