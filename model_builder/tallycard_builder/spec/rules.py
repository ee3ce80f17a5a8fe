"""The rules that tie one key of a spec to another."""

from collections import Counter
from itertools import pairwise

from tallycard import labels
from tallycard.card import DELINQUENT, NO_HISTORY, NO_SEGMENT
from tallycard.errors import SpecError, listing, quote
from tallycard.parsing.numbers import is_number
from tallycard.parsing.text import fold
from tallycard_builder.spec import (
    CharacteristicSpec,
    CrossSpec,
    Policy,
    ScaleSpec,
    Spec,
    Special,
    codes,
)


def check(spec: Spec) -> None:
    _special(spec.data.special, "data.special")
    if number := next(filter(is_number, spec.data.missing), None):
        raise SpecError(
            f"data.missing holds the number {quote(number)}. Name it with --special, which gives "
            "it a bin of its own."
        )
    if spec.split.out_of_time_from is not None and not (spec.data.date or spec.is_monthly):
        raise SpecError("split.out_of_time_from needs data.date, the column with each row's date.")
    if spec.split.column and (spec.split.out_of_time_from is not None or spec.split.group):
        raise SpecError(
            "split.column gives each row's sample, so out_of_time_from and group cannot."
        )
    _scale(spec.scale)
    _policy(spec.policy, spec.scale, any(e.cutoff is not None for e in spec.segment.values()))
    _population(spec)
    _segments(spec)
    for key, names in (
        ("characteristics", spec.characteristics),
        ("only", spec.selection.only),
        ("derive", spec.derive),
        ("crosses", spec.crosses),
    ):
        if twice := [name for name, n in Counter(map(fold, names)).items() if n > 1]:
            raise SpecError(f"{key} names {listing(twice)} twice.")
    types: dict[str, str] = {}
    for name, settings in spec.named_characteristics():
        _characteristic(settings, f"characteristics.{name}")
        if (kind := settings.given_type) and (other := types.setdefault(fold(name), kind)) != kind:
            raise SpecError(
                f"characteristics.{name} is set as {other} in one place and as {kind} in another. "
                "A column has one type in all the segments."
            )
    for name, cross in spec.named_crosses():
        _cross(name, cross)
    lights = spec.lights
    falling = (lights.gini, lights.capture, lights.calibration, lights.psi[::-1])
    if any(green < amber for green, amber in falling):
        raise SpecError("each pair under [lights] gives the limit of green first, then of amber.")


def _population(spec: Spec) -> None:
    if (spec.panel or spec.data.join) and spec.data.id is None:
        what = "[panel]" if spec.panel else "data.join"
        raise SpecError(f"{what} needs data.id, the column that identifies an account.")
    if spec.is_monthly and spec.rejects:
        raise SpecError(
            "[rejects] is for applications. With [panel], give the applications as the data, and "
            "the monthly rows as panel.path."
        )
    if spec.panel and not spec.is_monthly:
        if spec.data.target or not spec.panel.bad:
            raise SpecError("with panel.path the outcome is panel.bad. Give that, and no target.")
        if spec.panel.observation:
            raise SpecError(
                "with panel.path each account is followed from its application. Remove "
                "panel.observation."
            )
    if spec.panel and spec.panel.indeterminate and spec.data.target:
        raise SpecError("with data.target no horizon applies. Use data.indeterminate, not panel's.")
    if spec.rejects and not (spec.rejects.path or spec.rejects.decision):
        raise SpecError("[rejects] needs a path, or the column with the old decision.")
    if (
        spec.rejects
        and (spec.rejects.rejected or spec.rejects.not_taken_up)
        and not spec.rejects.decision
    ):
        raise SpecError(
            "rejects.rejected and not_taken_up are values of rejects.decision. Name it."
        )
    monthly = spec.panel if spec.is_monthly else None
    reserved = {NO_HISTORY, NO_SEGMENT, *([DELINQUENT] if monthly and monthly.bad else [])}
    if taken := reserved.intersection(spec.not_scored):
        raise SpecError(f"not_scored cannot name {listing(taken)}, which the card gives by itself.")
    for key in ("derive", "not_scored", "exclusions", "segments"):
        if not all(name.strip() for name in getattr(spec, key)):
            raise SpecError(f"each key under [{key}] needs a name.")


def _segments(spec: Spec) -> None:
    if spec.segments and spec.segmentation.by:
        raise SpecError("give either [segments] or segmentation.by.")
    policy = spec.policy
    common = (policy.cutoff, policy.max_bad_rate, policy.approval_rate) != (None, None, None)
    if spec.segmentation.own_cutoffs and not (common and (spec.segments or spec.segmentation.by)):
        raise SpecError(
            "own_cutoffs needs segments, and a rule under [policy] to find a cutoff by."
        )
    for name, segment in spec.segment.items():
        if marked := [key for key, c in segment.characteristics.items() if c.changeable]:
            raise SpecError(
                f"segment.{name} sets changeable, which holds for the whole card. Set it under "
                f"[characteristics.{marked[0]}]."
            )
        if segment.refer_from is not None and segment.cutoff is None and not common:
            raise SpecError(f"segment.{name}.refer_from needs a cutoff.")
        for score in (segment.cutoff, segment.refer_from):
            if score is not None and round(score, spec.scale.decimals) != score:
                raise SpecError(f"segment.{name} has {score}, with more decimals than a score.")


def _special(special: Special, key: str) -> None:
    found = codes(special)
    if any(code.low > code.high for code in found):
        raise SpecError(f"{key}: a range of codes is [low, high].")
    for first, second in pairwise(found):
        if first.high >= second.low:
            raise SpecError(f"{key}: {labels.special(first)} overlaps {labels.special(second)}.")


def _scale(scale: ScaleSpec) -> None:
    if scale.range is None:
        return
    if (scale.score, scale.odds, scale.pdo) != (None, None, None):
        raise SpecError("scale takes either a range, or score, odds and pdo.")
    if not -1e12 < scale.range[0] < scale.range[1] < 1e12:
        raise SpecError("scale.range must be [lowest, highest]. Use higher_is to turn it round.")


def _policy(policy: Policy, scale: ScaleSpec, by_segment: bool) -> None:
    ways = [
        k for k in ("cutoff", "max_bad_rate", "approval_rate") if getattr(policy, k) is not None
    ]
    if len(ways) > 1:
        raise SpecError(f"there is one cutoff, so give only one of {' and '.join(ways)}.")
    if not (ways or by_segment) and policy.refer_from is not None:
        raise SpecError("policy.refer_from needs a cutoff.")
    if not (ways or by_segment) and policy.baseline == "cutoff":
        raise SpecError('policy.baseline = "cutoff" needs a cutoff.')
    if policy.cutoff == "profit" and None in (policy.gain_per_good, policy.loss_per_bad):
        raise SpecError('policy.cutoff = "profit" needs gain_per_good and loss_per_bad.')
    for key, score in (("cutoff", policy.cutoff), ("refer_from", policy.refer_from)):
        if isinstance(score, int | float) and round(score, scale.decimals) != score:
            raise SpecError(
                f"policy.{key} is {score}, and scores have {scale.decimals} decimal places."
            )
    if isinstance(policy.buckets, tuple):
        limits = [bucket.max_pd for bucket in policy.buckets]
        if not limits or limits[-1] != 1 or any(a >= b for a, b in pairwise(limits)):
            raise SpecError(
                "policy.buckets must have rising values of max_pd, and the last must have none "
                "or 1, so that every account has a bucket."
            )
        if scale.pd_floor is not None and limits[0] < scale.pd_floor:
            raise SpecError(
                f"bucket {quote(policy.buckets[0].name)} would be empty: its max_pd is under "
                "scale.pd_floor."
            )
        if len({bucket.name for bucket in policy.buckets}) < len(limits):
            raise SpecError("policy.buckets has two buckets with the same name.")


def _characteristic(settings: CharacteristicSpec, key: str) -> None:
    as_number = settings.type == "number" or settings.cuts is not None or bool(settings.special)
    if as_number and (settings.type == "text" or settings.groups is not None):
        raise SpecError(f"{key}: cuts and special codes are for a number, and groups are for text.")
    if as_number and (settings.order or settings.other_with):
        raise SpecError(f"{key}: order and other_with are for text.")
    if settings.missing_with == "missing":
        raise SpecError(
            f"{key}.missing_with must be separate, worst, nearest or {{ value = ... }}."
        )
    for low, high in pairwise(settings.cuts or ()):
        if low >= high:
            raise SpecError(
                f"{key}.cuts must rise, and {labels.number(high)} follows {labels.number(low)}."
            )
    if settings.groups is not None and not (settings.groups and all(settings.groups)):
        raise SpecError(f"{key}.groups has an empty group.")
    if settings.trend == "none" and settings.cuts is None and settings.groups is None:
        raise SpecError(f"{key}.trend can be {quote('none')} only with given cuts or groups.")
    _special(settings.special or (), f"{key}.special")
    _reasons(settings, key)
    if settings.label and settings.label.isspace():
        raise SpecError(f"{key}.label is blank.")


def _reasons(settings: CharacteristicSpec | CrossSpec, key: str) -> None:
    by_bin = {f"reasons.{name}": reason for name, reason in settings.reasons.items()}
    for place, reason in ({"reason": settings.reason} | by_bin).items():
        for part, words in (("code", reason.code), ("text", reason.text)):
            if words and words.isspace():
                raise SpecError(f"{key}.{place}.{part} is blank. Write one, or remove the key.")


def _cross(name: str, cross: CrossSpec) -> None:
    key, columns = f"crosses.{name}", set(map(fold, cross.of))
    if not name.strip():
        raise SpecError("each table under [crosses] needs a name.")
    if len(cross.of) != 2 or len(columns) != 2:
        raise SpecError(f"{key}.of must name two different columns.")
    for column in (*cross.cuts, *cross.groups, *cross.trend):
        if fold(column) not in columns:
            raise SpecError(f"{key} has a setting for {quote(column)}, which is not in its `of`.")
    if both := set(map(fold, cross.cuts)).intersection(map(fold, cross.groups)):
        raise SpecError(f"{key} gives both cuts and groups for {listing(both)}.")
    _reasons(cross, key)
    for cuts in cross.cuts.values():
        _characteristic(CharacteristicSpec(cuts=cuts), key)
    for groups in cross.groups.values():
        _characteristic(CharacteristicSpec(groups=groups), key)
