"""From a card to a version on disk, however the card was made."""

from collections.abc import Callable, Mapping, Sequence
from importlib import metadata
from pathlib import Path

from msgspec.structs import replace

from tallycard import __version__, promotion
from tallycard.artifact import checks, store
from tallycard.card import Card, encode
from tallycard.errors import ArtifactError
from tallycard.model import Model, check_engines
from tallycard.scoring.standalone import check_standalone

_LIBRARIES = ("numpy", "scipy", "polars", "onnx", "onnxruntime")


def unpublished(
    card: Card, data: store.Fingerprint | None = None, gini: Mapping[str, float] | None = None
) -> store.Version:
    """Version 0, which scores by its table but has no place and no graph yet."""
    if fault := next(checks.faults(card), None):
        raise ArtifactError(f"The card is not sound: {fault}.")
    manifest = store.Manifest(
        format=card.format,
        files={store.CARD: store.sha256(encode(card))},
        data=data,
        gini=dict(gini or {}),
        libraries=libraries(),
    )
    return store.Version(
        folder=Path(), model="unpublished", number=0, manifest=manifest, card=card, graph=b""
    )


def with_graph(
    version: store.Version, spellings: Mapping[str, Sequence[str]] | None = None
) -> store.Version:
    """The version with its ONNX graph, which has been shown to agree with its table."""
    from tallycard_builder.publish.onnx.compiler import compile_graph  # onnx is slow to import.

    version = replace(version, graph=compile_graph(version.card, spellings))
    check_engines(version, per_account=False)
    return version


def standalone_graph(version: store.Version) -> bytes:
    """The graph that takes raw fields, which has been shown to agree with the version's table."""
    from tallycard_builder.publish.onnx.standalone import compile_standalone

    graph = compile_standalone(version.card)
    check_standalone(version.card, Model(version).accounts, graph, "The standalone graph")
    return graph


def freeze(
    card: Card,
    *,
    spellings: Mapping[str, Sequence[str]] | None = None,
    data: store.Fingerprint | None = None,
    gini: Mapping[str, float] | None = None,
) -> store.Version:
    """Version 0 of a card, ready to publish."""
    return with_graph(unpublished(card, data, gini), spellings)


def publish(
    frozen: store.Version,
    folder: Path,
    documents: Callable[[], Mapping[str, bytes]] = dict,
    *,
    hold: bool = False,
    who: str | None = None,
    why: str | None = None,
) -> store.Version:
    """Add a version to a model folder, unless its newest has this very card.

    With `hold`, what is live is pinned first, and the model's history records `who` and `why`.
    """
    check_destination(folder, hold)
    newest = newest_version(folder)
    if newest and newest.checksum == frozen.checksum:
        return newest
    files = {store.CARD: encode(frozen.card), store.GRAPH: frozen.graph, **documents()}
    # Without any of these, `model.onnx` already takes the raw fields.
    if frozen.card.derived or frozen.card.not_scored or frozen.card.panel:
        files[store.STANDALONE] = standalone_graph(frozen)
    sums = {name: store.sha256(content) for name, content in files.items()}
    manifest = replace(frozen.manifest, files=sums)
    if hold:
        return store.read(promotion.publish_held(folder, files, manifest, who, why))
    return store.read(store.publish(folder, files, manifest))


def check_destination(folder: Path, hold: bool = False) -> None:
    if store.is_version(folder):
        raise ArtifactError(f"{folder} is a version. Give --out the model's folder, above it.")
    if folder.exists() and not folder.is_dir():
        raise ArtifactError(f"{folder} is a file. Give --out a folder for the model.")
    if hold:
        store.parse_serving_config(folder)


def newest_version(folder: Path) -> store.Version | None:
    """None if there is none, or if it is damaged: the new version then takes its place."""
    numbers = store.version_numbers(folder)
    try:
        return store.read(folder / str(numbers[-1])) if numbers else None
    except ArtifactError:
        return None


def live_version(folder: Path) -> store.Version | None:
    """The version whose callers a new one would inherit. None if none is live and readable."""
    try:
        number = promotion.live_number(folder, store.parse_serving_config(folder))
        return None if number is None else store.read(folder / str(number))
    except ArtifactError:
        return None


def libraries() -> dict[str, str]:
    return {"tallycard": __version__} | {name: metadata.version(name) for name in _LIBRARIES}
