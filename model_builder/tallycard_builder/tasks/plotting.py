"""`plot`: a chart of a published version's report."""

import msgspec
from matplotlib.figure import Figure

from tallycard.artifact import store
from tallycard.errors import ArtifactError
from tallycard_builder.pipeline.built import Built
from tallycard_builder.report import plots
from tallycard_builder.tasks.arguments import ModelLike, version_of
from tallycard_builder.validation.results import ValidationResults


def plot(
    model: ModelLike,
    name: str | int | None = None,
    *,
    kind: plots.PlotKind | None = None,
    segment: str | None = None,
) -> Figure:
    """Plot a loaded model, or a folder. The other arguments are those of `Built.plot`.

    The figures are those of the version's `report.json`. Raises `ArtifactError` if it has none.
    """
    if isinstance(model, Built):
        return model.plot(name, kind=kind, segment=segment)
    version = version_of(model)
    title = f"{version.model}, version {version.number},"
    if store.FIGURES not in version.manifest.files:
        raise ArtifactError(f"{title} has no {store.FIGURES}, and so no figures to plot.")
    content = store.read_document(version, store.FIGURES)
    try:
        results = msgspec.json.decode(content, type=ValidationResults)
    except msgspec.DecodeError:
        raise ArtifactError(
            f"{title} has the figures of another release. Its charts are in {store.REPORT}."
        ) from None
    return plots.plot(version.card, results, name, kind, segment)
