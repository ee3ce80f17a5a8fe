"""What every page shares: one HTML file that needs no network, in which users' text stays text."""

from collections.abc import Callable

import jinja2

from tallycard import labels, printed
from tallycard_builder.report.drawing import svg
from tallycard_builder.report.drawing.chart import Chart
from tallycard_builder.stats.woe import strength
from tallycard_builder.validation.lights import psi_colour

#: What stands in for a value that the data cannot support.
GAP = "–"


def fill(template: str, /, **values: object) -> str:
    """Render a template of `templates/` with these values, escaping all text.

    A chart is written as the address of its image.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        lstrip_blocks=True,
        finalize=lambda value: svg.image(value) if isinstance(value, Chart) else value,
    )
    environment.filters |= {
        "fixed": _formatter("z,.{}f", 2),
        "signed": _formatter("+z,.{}f", 2),
        "percent": _formatter("z.{}%", 1),
        "p": lambda value: GAP if value is None else "<0.001" if value < 0.001 else f"{value:.3f}",
        "sentence": lambda text: text[:1].upper() + text[1:],
        "strength": strength,
        "whole_group": labels.whole_group,
    }
    environment.globals |= {"gap": GAP, "printed": printed, "psi_colour": psi_colour, "zip": zip}
    return environment.get_template(template).render(values)


def _formatter(form: str, usual: int) -> Callable[..., str]:
    def written(value: float | None, places: int = usual) -> str:
        return GAP if value is None else format(value, form.format(places))

    return written
