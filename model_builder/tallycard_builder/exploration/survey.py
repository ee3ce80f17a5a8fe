"""A table's own columns and rows, before any account is made of them."""

from collections.abc import Mapping
from pathlib import PurePath

import numpy as np
import polars as pl
from msgspec.structs import replace

from tallycard.arrays import Ints
from tallycard.parsing.text import fold
from tallycard.tables.columns import as_id, id_keys
from tallycard_builder.data.columns import Column, Context, Dropped, read_column
from tallycard_builder.exploration.cached_table import CachedTable
from tallycard_builder.exploration.profile import read_profile, unusable_profile
from tallycard_builder.exploration.results import TableProfile
from tallycard_builder.spec import CharacteristicSpec, Spec, Special, codes

#: With no more columns than this, two accounts may well be equal by chance.
_FEW_COLUMNS = 8


def survey(table: CachedTable, spec: Spec, monthly: bool) -> TableProfile:
    """Describes the table, and makes its unreadable cells missing."""
    roles = _roles(spec)
    id = table.find(spec.data.id) if spec.data.id else None
    duplicates, twins, copies = _repeats(table.cells, None if monthly else id)
    context = _context(table, spec)
    profiles = []
    for name, cells in table.cells.items():
        role = roles.get(fold(name))
        if name == id:
            found = unusable_profile(cells, context)
        else:
            settings = own_spec(spec, name)
            found, mended = read_profile(
                cells, settings, codes(special(spec, settings)), spec.data.date_order, context
            )
            if role not in ("target", "weight", "date", "period"):
                table.cells[name] = mended
        if role:
            reason = f"is {role}" if role in ("excluded", "protected") else f"is the {role}"
            found = replace(found, set_aside=reason)
        profiles.append(found)
    ids = id_keys(as_id(table.cells[id])).drop_nulls() if id and not monthly else None
    informative = {column.name for column in profiles if (column.distinct or 0) > 1}
    return TableProfile(
        name=PurePath(table.name).name,
        reading=table.summary(),
        rows=len(table.rows),
        duplicates=duplicates,
        twins=twins,
        repeated_ids=None if ids is None else len(ids) - ids.n_unique(),
        copies=[names for names in copies if names[0] in informative],
        columns=profiles,
    )


def usable_columns(table: CachedTable, surveyed: TableProfile, spec: Spec) -> list[Column]:
    """The columns of a surveyed table that a build would take as candidates."""
    read = [
        read_column(table.cells[c.name], own_spec(spec, c.name), True, _context(table, spec))
        for c in surveyed.columns
        if not c.set_aside
    ]
    return [column for column in read if not isinstance(column, Dropped)]


def _context(table: CachedTable, spec: Spec) -> Context:
    return Context(
        spec.data.missing,
        lambda name: table.decimal([name]),
        lambda at, name: table.place(table.rows[at], name),
    )


def own_spec(spec: Spec, name: str) -> CharacteristicSpec:
    """What the spec says of this characteristic, or the defaults."""
    named = (settings for key, settings in spec.named_characteristics() if fold(key) == fold(name))
    return next(named, CharacteristicSpec())


def special(spec: Spec, settings: CharacteristicSpec) -> Special:
    """A characteristic's special codes, which by default are those of the data."""
    return spec.data.special if settings.special is None else settings.special


def _roles(spec: Spec) -> dict[str, str]:
    data = spec.data
    roles = {fold(name): "excluded" for name in data.exclude}
    roles |= {fold(name): "protected" for name in data.protected}
    named = {key: getattr(data, key) for key in ("target", "id", "weight", "date")}
    named["period"] = spec.panel and spec.panel.period
    return roles | {fold(name): key for key, name in named.items() if name}


def _repeats(
    cells: Mapping[str, pl.Series], id: str | None
) -> tuple[int, int | None, list[list[str]]]:
    """Duplicate rows, rows that differ only in their id, and columns that are copies."""
    rows = len(next(iter(cells.values())))
    places = pl.int_range(rows, eager=True).hash(1).to_numpy()
    whole, by_hash = np.zeros(rows, np.uint64), dict[int, list[str]]()
    without_id = whole
    for name in sorted(cells, key=lambda name: name == id):
        hashes = as_id(cells[name]).hash().to_numpy()
        by_hash.setdefault(int(hashes @ places), []).append(name)
        without_id, whole = whole, whole * np.uint64(0x9E3779B97F4A7C15) + hashes
    duplicates = rows - _distinct(whole)
    twins = rows - _distinct(without_id) - duplicates if id and len(cells) > _FEW_COLUMNS else None
    return duplicates, twins, [names for names in by_hash.values() if len(names) > 1]


def _distinct(hashes: Ints) -> int:
    ordered = np.sort(hashes)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))
