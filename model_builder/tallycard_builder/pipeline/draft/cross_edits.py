"""What a draft's edits do to its crosses, which are pinned as other bins are."""

from collections.abc import Callable, Collection, Mapping

from msgspec.structs import replace

from tallycard.errors import SpecError, quote
from tallycard.parsing.text import fold
from tallycard_builder.binning.coarse import Binned
from tallycard_builder.binning.grid import Crossed
from tallycard_builder.data.crosses import cross_name
from tallycard_builder.pipeline.draft.pinning import table_of, with_table
from tallycard_builder.publish.record import Provenance
from tallycard_builder.spec import CrossSpec, Spec


def check_is_single(binned: Binned) -> None:
    """Raise `SpecError` for a cross, whose cells cannot be edited one by one."""
    if isinstance(binned, Crossed):
        raise SpecError(
            f"{quote(binned.name)} is a cross. To change its bands, update the cuts or the groups "
            f"of crosses.{binned.key}."
        )


def without_reading(spec: Spec, segment: str, names: Collection[str]) -> Spec:
    """Without one table's crosses that have one of these names, or read a column that does."""
    gone = set(map(fold, names))

    def stays(key: str, cross: CrossSpec) -> bool:
        return gone.isdisjoint(map(fold, (cross_name(key, segment), *cross.of)))

    return _only(spec, segment, stays)


def without_searched(spec: Spec, segment: str, known: Provenance) -> Spec:
    """Without one table's crosses that a search found and no person has changed."""
    searched = known.found_bins - known.kept
    return _only(spec, segment, lambda key, _: cross_name(key, segment) not in searched)


def following_trends(spec: Spec, segment: str, is_set: Callable[[str], bool]) -> Spec:
    """The spec under which one table's crosses keep the trends that are now set for columns."""
    table = table_of(spec, segment)
    crosses = {
        key: replace(cross, trend={n: trend for n, trend in cross.trend.items() if not is_set(n)})
        for key, cross in table.crosses.items()
    }
    return with_table(spec, segment, replace(table, crosses=crosses))


def rebanded(segment: str, changes: Mapping[str, object]) -> set[str]:
    """The crosses whose bands these changes to one table's `crosses` set, add or remove."""
    return {
        cross_name(key, segment)
        for key, keys in changes.items()
        if not isinstance(keys, Mapping) or keys.keys() & {"of", "cuts", "groups"}
    }


def _only(spec: Spec, segment: str, stays: Callable[[str, CrossSpec], bool]) -> Spec:
    table = table_of(spec, segment)
    crosses = {key: cross for key, cross in table.crosses.items() if stays(key, cross)}
    return with_table(spec, segment, replace(table, crosses=crosses))
