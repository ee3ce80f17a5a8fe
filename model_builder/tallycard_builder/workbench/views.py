"""A draft's figures, laid out for each screen. `static/types.d.ts` has their shapes."""

import datetime as dt
from collections.abc import Callable

import polars as pl

from tallycard import labels, printed
from tallycard.card import Characteristic, Segment
from tallycard.errors import TallycardError
from tallycard.model import Model
from tallycard_builder.pipeline.draft.draft import Draft
from tallycard_builder.pipeline.provenance import NOT_LISTED
from tallycard_builder.publish import versions
from tallycard_builder.publish.record import CardDifference
from tallycard_builder.scorecard.reasons import reason_giving_bins
from tallycard_builder.spec.spec_file import Document
from tallycard_builder.validation.metrics import SampleMetrics
from tallycard_builder.workbench.edits.lookups import has_own_cutoff, reason_settings, settings_of
from tallycard_builder.workbench.projects import Project

#: The chart shows this many of a text's categories, the commonest.
_MOST_CATEGORIES = 80
#: A bin's bad rate is drawn for a period in which it has at least this many accounts.
_FEWEST_IN_PERIOD = 10


def headline_view(draft: Draft) -> Document:
    card = draft.card
    figures, cutoffs = draft.headline, {segment.cutoff for segment in card.segments}
    bins = [bin for table in card.segments for c in table.characteristics for bin in c.bins]
    return {
        "gini": figures.gini,
        "interval": figures.gini_interval,
        "approval_rate": figures.approval_rate,
        "bad_rate": figures.approved_bad_rate,
        "cutoff": cutoffs.pop() if len(cutoffs) == 1 else None,
        "characteristics": len(card.characteristic_names),
        "bins": sum(bool(bin.share) for bin in bins),
        "against_first": _comparison(
            "the automatic card" if draft.first_card_is_automatic else "the first card",
            lambda: draft.compare(same_policy=True),
        ),
    }


def review_view(draft: Draft, project: Project) -> Document:
    """The slower part of the headline."""
    others = []
    if not draft.first_card_is_automatic:
        others.append(_comparison("the automatic card", lambda: draft.compare(automatic=True)))
    if live := versions.live_version(project.model_folder):
        others.append(
            _comparison(f"live version {live.number}", lambda: draft.compare(Model(live)))
        )
    return {
        "against": others,
        "critical": [finding.text for finding in draft.findings if finding.is_blocking],
    }


def _comparison(name: str, compare: Callable[[], CardDifference]) -> Document:
    try:
        difference = compare()
    except TallycardError as error:
        return {"name": name, "fault": str(error)}
    before, after = difference.before, difference.after
    return {
        "name": name,
        "theirs": {
            "gini": before.gini,
            "approval_rate": before.approval_rate,
            "bad_rate": before.approved_bad_rate,
        },
        "gini": _change(before.gini, after.gini),
        "approval_rate": _change(before.approval_rate, after.approval_rate),
        "swap_in": difference.swapped_in,
        "swap_out": difference.swapped_out,
    }


def _change(before: float | None, after: float | None) -> float | None:
    return None if before is None or after is None else after - before


def edit_entries(edits: pl.DataFrame) -> list[Document]:
    entries = []
    # The zone is put back by hand, since polars needs a database of zones even for UTC.
    for edit in edits.with_columns(pl.col("when").dt.replace_time_zone(None)).to_dicts():
        effect = []
        if edit["gini_change"] is not None:
            effect.append(f"Gini {edit['gini']:.2f} ({edit['gini_change']:+z.2f})")
        if edit["approval_change"] is not None:
            change = 100 * edit["approval_change"]
            effect.append(f"approved {edit['approval_rate']:.1%} ({change:+z.1f} pp)")
        entries.append(
            {
                "number": edit["edit"],
                "who": edit["who"],
                "when": edit["when"].replace(tzinfo=dt.UTC),
                "what": edit["what"],
                "why": edit["why"],
                "gini_change": edit["gini_change"],
                "effect": ", ".join(effect),
                "changes": edit["changes"],
            }
        )
    return entries


def candidates_view(draft: Draft, segment: str | None) -> list[Document]:
    wanted = ("name", "in_card", "why", "iv", "gini_gain", "set_by_hand")
    why = pl.col("why").replace(NOT_LISTED, "was not chosen in the spec")
    is_cross = pl.col("name").is_in(list(draft.card.crosses))
    listed = draft.candidates(segment=segment).select(wanted)
    is_leak = pl.col("name").is_in(draft.likely_leaks)
    return listed.with_columns(why, is_cross=is_cross, is_leak=is_leak).to_dicts()


def bins_view(draft: Draft, segment: str | None, name: str, with_candidates: bool) -> Document:
    """`name` may be of no candidate, after an undo or in another segment."""
    spec, first = draft.spec, _table(draft, segment).characteristics[0].name
    name = name or first
    try:
        bins = draft.bins(name, segment=segment)
    except TallycardError:
        name, bins = first, draft.bins(first, segment=segment)
    return {
        "candidates": candidates_view(draft, segment) if with_candidates else None,
        "name": name,
        "characteristic": None
        if name in draft.card.crosses
        else _characteristic(draft, spec, segment, name, bins),
        "table": _points_table(draft, spec, segment),
    }


def _characteristic(
    draft: Draft, spec: Document, segment: str | None, name: str, bins: pl.DataFrame
) -> Document:
    settings, fine = settings_of(spec, name, segment), draft.fine_classes(name, segment=segment)
    over_time = _worth_drawing(draft.bins_over_time(name, segment=segment))
    splits = {split.bin: split.at for split in draft.suggest_splits(name, segment=segment)}
    rows, classes = bins.to_dicts(), fine.to_dicts()
    is_number = rows[0]["kind"] == "interval"
    ordered = [row for row in rows if row["kind"] in ("interval", "group")]
    shown = [row for row in classes if row["bin"] < len(ordered)]
    if not is_number:
        commonest = sorted(range(len(shown)), key=lambda at: -shown[at]["rows"])[:_MOST_CATEGORIES]
        shown = [shown[at] for at in sorted(commonest)]
    for row in rows:
        at = row["bin"]
        row["best_split"] = splits.get(at)
        row["over_time"] = over_time["bad_rate"].gather_every(len(rows), at).to_list()
        row["rule"] = _join_rule(row, settings)
        if row["kind"] == "other":
            row["categories"] = [
                c for one in classes if one["bin"] == at for c in one["categories"]
            ]
    special = (row["label"].removeprefix("special ") for row in rows if row["kind"] == "special")
    return {
        "name": name,
        "trend": settings.get("trend", "auto"),
        "has_order": is_number or "order" in settings,
        "cuts": [row["low"] for row in ordered[1:]] if is_number else None,
        "fine_cuts": [row["low"] for row in shown[1:]] if is_number else [],
        "special": ", ".join(special),
        "fine": [{key: row[key] for key in ("label", "rows", "bad_rate", "bin")} for row in shown],
        "bins": rows,
        "periods": over_time["period"].unique(maintain_order=True).to_list(),
        "fewest_in_period": _FEWEST_IN_PERIOD,
        "weight": spec.get("data", {}).get("weight"),
    }


def _worth_drawing(over_time: pl.DataFrame) -> pl.DataFrame:
    """Without the rates of too few accounts, or the first and last periods that then have none."""
    is_enough = pl.col("rows") >= _FEWEST_IN_PERIOD
    every = over_time.with_columns(bad_rate=pl.when(is_enough).then("bad_rate"))
    drawn = is_enough.any().over("period")
    trimmed = every.filter(drawn.cum_max(), drawn.cum_max(reverse=True))
    return trimmed if trimmed["period"].n_unique() > 1 else every


def _join_rule(bin: Document, settings: Document) -> str:
    """The rule by which a bin takes another's points, or else that bin's position."""
    rule = settings.get(f"{bin['kind']}_with")
    if bin["kind"] == "special":
        rule = (rule or {}).get(labels.number(bin["low"]))
    if isinstance(rule, str):
        return rule
    return "separate" if bin["joins"] is None else str(bin["joins"])


def card_view(draft: Draft, segment: str | None) -> Document:
    results, spec = draft.results, draft.spec
    table = next(table for table in results.tables if table.segment == segment)
    terms: Document = {c.name: {"vif": c.vif} for c in table.characteristics}
    for coefficient in table.model.coefficients:
        if coefficient.bin is None and coefficient.name in terms:
            terms[coefficient.name] |= {
                "coefficient": coefficient.estimate,
                "p_value": coefficient.p_value,
            }
    hidden = {"holdout", "out of time"} & {step.name for step in results.flow}
    return {
        "candidates": candidates_view(draft, segment),
        "terms": terms,
        "table": _points_table(draft, spec, segment),
        "lights": results.lights,
        "findings": results.findings,
        "samples": list(map(_sample, results.samples)),
        "segments": [
            {
                "name": each.segment,
                "characteristics": len(each.characteristics),
                "samples": each.samples,
            }
            for each in results.tables
            if each.segment is not None
        ],
        "associations": table.associations,
        "can_show_holdout": bool(hidden) and len(results.samples) == 1,
        "holdout_looks": len(draft.holdout_views),
    }


def _sample(sample: SampleMetrics) -> Document:
    ranking, curves, at_cutoff = sample.discrimination, sample.curves, sample.at_cutoff
    return {
        "name": sample.name,
        "rows": sample.rows,
        "bad_rate": sample.bad_rate,
        "gini": ranking.gini if ranking else None,
        "ks": ranking.ks if ranking else None,
        "approval_rate": at_cutoff.approval_rate if at_cutoff else None,
        "approved_bad_rate": at_cutoff.bad_rate if at_cutoff else None,
        "roc": list(zip(curves.goods, curves.bads, strict=True)) if curves else [],
        "calibration": [
            (bucket.pd, bucket.bad_rate)
            for bucket in sample.buckets
            if bucket.pd is not None and bucket.bad_rate is not None
        ],
    }


def policy_view(draft: Draft, segment: str | None) -> Document:
    spec, table = draft.spec, _table(draft, segment)
    is_alone = has_own_cutoff(spec, segment)
    strategy = draft.strategy(segment=segment if is_alone else None)
    return {
        "strategy": {
            "scores": strategy["cutoff"].to_list(),
            "goods": _at_each_score(strategy["approved_goods"]),
            "bads": _at_each_score(strategy["approved_bads"]),
            "approval_rate": strategy["approval_rate"].to_list(),
            "bad_rate": strategy["bad_rate"].to_list(),
        },
        "of": segment if is_alone else segment and "all segments",
        "has_own_cutoff": is_alone,
        "sign": draft.card.sign,
        "cutoff": table.cutoff,
        "refer_from": table.refer_from,
        "rule": spec.get("policy", {}),
        "buckets": draft.card.buckets,
        "table": _points_table(draft, spec, segment),
    }


def _at_each_score(approved: pl.Series) -> list[float]:
    return (approved - approved.shift(-1, fill_value=0)).to_list()


def record_view(draft: Draft) -> Document:
    return {
        "edits": edit_entries(draft.edits()),
        "spec": draft.to_toml(),
        "holdout_looks": len(draft.holdout_views),
    }


def _table(draft: Draft, segment: str | None) -> Segment:
    return next(table for table in draft.card.segments if table.name == segment)


def _points_table(draft: Draft, spec: Document, segment: str | None) -> Document:
    table, characteristics = _table(draft, segment), []
    for characteristic in table.characteristics:
        given = reason_settings(spec, characteristic.name, segment).get("reason", {})
        giving = reason_giving_bins(draft.card, characteristic)
        bins = [
            {
                "label": bin.label,
                "points": bin.points,
                "share": bin.share,
                "reason": reason,
                "gives_reason": at in giving,
            }
            for at, (bin, reason) in enumerate(
                zip(characteristic.bins, characteristic.reasons, strict=True)
            )
        ]
        code = given.get("code", characteristic.reason.code)
        characteristics.append(
            {
                "name": characteristic.name,
                "bins": bins,
                "code": code,
                "text": given.get("text"),
                "grid": _grid(draft, characteristic, segment),
            }
        )
    return {"base_points": table.base_points, "characteristics": characteristics}


def _grid(draft: Draft, characteristic: Characteristic, segment: str | None) -> Document | None:
    """None unless the characteristic is a cross."""
    if (grid := printed.grid(draft.card, characteristic)) is None:
        return None
    cross, bins = (
        draft.card.crosses[characteristic.name],
        draft.bins(characteristic.name, segment=segment),
    )
    return grid._asdict() | {
        "sides": [
            {"column": axis.column, "cuts": axis.cuts, "groups": axis.groups}
            for axis in (cross.rows, cross.columns)
        ],
        "figures": bins.select("rows", "bad_rate").to_dicts(),
    }
