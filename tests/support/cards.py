"""Random cards and accounts, and a plain reading of the printed table to check engines against."""

import math
import re
from decimal import Decimal
from random import Random
from types import SimpleNamespace

from msgspec.structs import replace

from tallycard import card as format
from tallycard import labels
from tallycard.artifact import store
from tallycard.card import (
    Axis,
    Bin,
    Bucket,
    Card,
    Characteristic,
    Codes,
    Cross,
    Derived,
    Field,
    Reason,
    Scale,
    Segment,
)
from tallycard_builder.publish.onnx.compiler import compile_graph
from tests.support import behaviour

NAMES = [
    "income",
    "score",
    "points",
    "a b",
    'say "x"',
    "größe",
    "back\\slash",
    "*",
    "^a$",
    "_v1",
    "=x",
]
CATEGORIES = [
    "owner",
    "Rents",
    "a,b",
    'say "hi"',
    "%,%",
    "NA",
    "None",
    "missing",
    "007",
    "3",
    "Öl",
    "=1+1",
    "'-x",
]
CUTS = [-1e12, -7.0, -0.5, 0.0, 1e-7, 0.1, 0.3, 0.1 + 0.2, 1.0, 2.0, 1234.5, 2.0**53, 1e300]


def random_card(random, segments=False, derived=False, panel=False, crosses=False):
    card = _flat_card(random)
    if segments:
        tables = [card.segments[0], *(_other_table(random, card) for _ in range(2))]
        named = zip(tables, behaviour.conditions(random).items(), strict=True)
        card = replace(card, segments=tuple(replace(t, name=n, when=w) for t, (n, w) in named))
    if segments or derived or panel:
        card = behaviour.with_behaviour(random, card, derived, panel)
    return _with_crosses(random, card) if crosses else card


def _with_crosses(random, card):
    """One or two grids, over the card's columns and two fields that nothing else reads."""
    only_crossed = (
        Field(name="Größe 2", type="number", low=0.0, high=1.0),
        Field(name="Home", type="text"),
    )
    card = replace(card, fields=(*card.fields, *only_crossed))
    columns = [*(card.columns[name] for name in card.characteristic_names), *only_crossed]
    for name in ("a_by_b", "Öl × gas")[: random.randint(1, 2)]:
        rows, top = (_axis(random, field) for field in random.sample(columns, 2))
        cross = Cross(rows=rows, columns=top)
        cells = [cell for row in cross.cells for cell in row]
        groups = tuple((cell,) for cell in random.sample(cells, min(len(cells) - 1, 9)))
        bins = tuple(
            Bin(label=label, points=random.randint(-30, 30), unseen=label == "missing")
            for label in (*map(labels.group, groups), "missing", "any other")
        )
        reason = Reason(code=name, text="The two together")
        crossed = Characteristic(name=name, groups=groups, bins=bins, reason=reason, baseline=5)
        card = replace(
            card,
            derived=(*card.derived, Derived(name=name, type="text", cross=cross)),
            segments=tuple(
                replace(s, characteristics=(*s.characteristics, crossed)) for s in card.segments
            ),
        )
    return format.in_oldest_format(card)


def _axis(random, field):
    if field.type == "text":
        shape = _text(random, field.name)[1]
        bands = labels.text_bands(field.name, shape["groups"])
    else:
        special = _number(random, field.name)[1]["special"]
        shape = {
            "cuts": tuple(sorted(random.sample(CUTS, random.randint(0, 2)))),
            "special": special,
        }
        bands = labels.number_bands(field.name, shape["cuts"], special)
    unseen = tuple(at for at in range(1, len(bands)) if random.random() < 0.15)
    return Axis(column=field.name, labels=bands, unseen=unseen, **shape)


def _other_table(random, card):
    """Some of the same characteristics, in another order, with other points and another cutoff."""
    first = card.segments[0]
    chosen = random.sample(first.characteristics, random.randint(1, len(first.characteristics)))

    def repointed(each):
        points = random.sample([bin.points for bin in each.bins], len(each.bins))
        return replace(
            each, bins=tuple(replace(b, points=p) for b, p in zip(each.bins, points, strict=True))
        )

    return Segment(
        base_points=random.choice([490, 505]),
        characteristics=tuple(map(repointed, chosen)),
        cutoff=first.cutoff and random.choice([495, first.cutoff]),
    )


def _flat_card(random):
    decimals = random.choice([0, 0, 2, 9])
    sign = random.choice([1, -1])

    def points(places=decimals):
        return format.from_units(random.randint(-30 * 10**places, 30 * 10**places), places)

    # Two cards in three use the keys of format 2, which are drawn apart from all the rest.
    worded = Random(repr(random.getstate()))
    by_bin = worded.random() < 2 / 3
    scale = Scale(offset=487.1, factor=28.85 * sign, pd_floor=0.3 if by_bin else None)
    fields, characteristics = [], []
    for name in random.sample(NAMES, random.randint(1, 7)):
        field, shape, printed = (_text if random.random() < 0.35 else _number)(random, name)
        bins = [
            Bin(label=label, points=points(), unseen=at > 0 and random.random() < 0.15)
            for at, label in enumerate(printed)
        ]
        reason = Reason(code=random.choice([name, name, "shared"]), text=f"About {name}")
        if by_bin and worded.random() < 0.7:
            bins = [replace(bin, reason=_bin_reason(worded, name, bin)) for bin in bins]
        baseline = random.choice([points(decimals + 1), bins[0].points, -40 * sign])
        fields.append(field)
        characteristics.append(
            Characteristic(name=name, bins=tuple(bins), reason=reason, baseline=baseline, **shape)
        )
    cutoff = random.choice([None, 500, 510])
    segment = Segment(base_points=500, characteristics=tuple(characteristics), cutoff=cutoff)
    if cutoff and random.random() < 0.5:
        segment = replace(segment, refer_from=cutoff - 15 * sign)
    limits = {"A": 500 + 10 * sign, "B": 500 - 10 * sign, "C": None}
    card = Card(
        format=format.FORMAT,
        decimals=decimals,
        higher_is="better" if sign > 0 else "worse",
        unseen=random.choice(["neutral", "worst", "refuse"]),
        scale=random.choice([None, scale]),
        fields=tuple(fields),
        segments=(segment,),
        buckets=tuple(Bucket(name=name, worst_score=limit) for name, limit in limits.items()),
    )
    return format.in_oldest_format(card)


def _bin_reason(random, name, bin):
    """None, or a text of its own under a code that other bins and characteristics may give."""
    code = random.choice([None, None, name, name, f"{name} too", "shared", "no 'data'"])
    return code and Reason(code=code, text=f'{name} is <{bin.label}>, it\'s "said"')


def _number(random, name):
    cuts = sorted(random.sample(CUTS, random.randint(0, 6)))
    ranges = random.sample([(0.0, 0.0), (-9.0, -7.0), (999.0, 999.0)], random.randint(0, 2))
    special = tuple(Codes(low=low, high=high) for low, high in ranges)
    closed = random.choice(["left", "right"])
    printed = [*labels.intervals(cuts, closed), *map(labels.special, special), "missing"]
    field = Field(name=name, type="number", low=-10.0, high=random.choice([None, 100.0]))
    return field, {"cuts": tuple(cuts), "closed": closed, "special": special}, printed


def _text(random, name):
    chosen = random.sample(CATEGORIES, random.randint(1, 8))
    groups = tuple(group for at in range(3) if (group := tuple(chosen[at::3])))
    printed = [*map(labels.group, groups), "missing", "unseen"]
    return Field(name=name, type="text"), {"groups": groups}, printed


def random_accounts(random, card, count):
    """For a panel, each also has its `history`. `behaviour.as_frame` makes a table of them."""
    edges = [*CUTS, -9.0, 999.0]
    numbers = [math.nextafter(edge, way) for edge in edges for way in (-math.inf, edge, math.inf)]
    numbers += [None] * 4 + [math.inf, -math.inf, -0.0, 5.0]
    texts = [*CATEGORIES, *(f" {each.upper()}  " for each in CATEGORIES), None, " ", "3.0", "new"]

    def value(field):
        fed = behaviour.feed(random, field)
        return (
            random.choice(numbers if field.type == "number" else texts)
            if fed is NotImplemented
            else fed
        )

    return [
        {field.name: value(field) for field in card.fields if not field.monthly}
        | ({"history": behaviour.random_history(random, card)} if card.panel else {})
        for _ in range(count)
    ]


def publish(card, folder):
    files = {store.CARD: format.encode(card), store.GRAPH: compile_graph(card)}
    sums = {name: store.sha256(content) for name, content in files.items()}
    return store.publish(folder, files, store.Manifest(format=card.format, files=sums))


def printed_bin(each, value):
    """The bin whose printed label holds the value."""
    by_label = {bin.label: bin for bin in each.bins}
    if value is None or (isinstance(value, str) and not value.strip()):
        return by_label["missing"]
    if each.cuts is None:
        text = value.strip().lower().removesuffix(".0")
        held = (
            b
            for b, group in zip(each.bins, each.groups, strict=False)
            if text in map(str.lower, group)
        )
        return next(held, by_label["unseen"])
    for label, bin in by_label.items():
        if codes := re.fullmatch(r"special (\S+)(?: to (\S+))?", label):  # noqa: SIM102
            if float(codes[1]) <= value <= float(codes[2] or codes[1]):
                return bin
    [found] = [bin for label, bin in by_label.items() if _holds(label, value)]
    return found


def printed_cell(characteristic, cross, account):
    """The bin that names the account's band of each of the two columns."""
    bands = [_band(axis, account[axis.column]) for axis in (cross.rows, cross.columns)]
    if None in bands:
        return characteristic.bins[-2]
    by_cell = dict(zip(characteristic.groups, characteristic.bins, strict=False))
    return by_cell.get((" and ".join(bands),), characteristic.bins[-1])


def _band(axis, value):
    if axis.cuts is None:
        printed = [*map(labels.group, axis.groups), "missing", "unseen"]
    else:
        printed = [*labels.intervals(axis.cuts), *map(labels.special, axis.special), "missing"]
    bins = [Bin(label=label, points=at) for at, label in enumerate(printed)]
    at = printed_bin(SimpleNamespace(bins=bins, cuts=axis.cuts, groups=axis.groups), value).points
    return None if at in axis.unseen else axis.labels[at]


def _holds(label, value):
    if "x" not in label:
        return label == "any number"
    words = label.split()
    values = [value if word == "x" else float(word) for word in words[::2]]
    ways = {"<": float.__lt__, "<=": float.__le__, ">": float.__gt__, ">=": float.__ge__}
    return all(ways[way](*values[at : at + 2]) for at, way in enumerate(words[1::2]))


def by_hand(card, account):
    """The bulk columns that a person gets from the printed card, with exact decimals."""
    segment, sign = card.segments[0], card.sign
    if card.not_scored and account["n1"] == 999:
        return {"status": "not_scored", "not_scored": "dormant", "score": None, "segment": None}
    if card.is_segmented and not (segment := behaviour.segment_by_hand(card, account)):
        return {"status": "not_scored", "not_scored": "no_segment", "score": None}
    bins = [
        (c, printed_cell(c, card.crosses[c.name], account))
        if c.name in card.crosses
        else (c, printed_bin(c, account[c.name]))
        for c in segment.characteristics
    ]
    if card.unseen == "refuse" and any(bin.unseen for _, bin in bins):
        return {
            "status": "error",
            "score": None,
            "reason_1": None,
            "reason_text_1": None,
            "decision": None,
        }
    score = segment.base_points + sum(Decimal(str(bin.points)) for _, bin in bins)
    decision = None
    if segment.cutoff is not None:
        referred = segment.refer_from is not None and sign * score >= sign * segment.refer_from
        passed = sign * score >= sign * segment.cutoff
        decision = "approve" if passed else "refer" if referred else "decline"

    def reasons(baseline):
        lost, texts = {}, {}
        for each, bin in bins:
            shortfall = sign * (Decimal(str(baseline(each))) - Decimal(str(bin.points)))
            reason = bin.reason or each.reason
            lost[reason.code] = lost.get(reason.code, 0) + shortfall
            texts.setdefault(reason.code, []).append((shortfall, reason.text))
        ranked = [code for code in sorted(lost, key=lambda code: -lost[code]) if lost[code] > 0]
        return [(code, max(texts[code], key=lambda pair: pair[0])[1]) for code in ranked]

    def best(each):
        allowed = [b.points for b in each.bins if not (b.unseen and card.unseen == "refuse")]
        return max(allowed) if sign > 0 else min(allowed)

    given = reasons(lambda each: each.baseline)
    if not given and decision in ("refer", "decline"):
        given = reasons(best)
    given = [*given, *[(None, None)] * 4][:4]
    fitting = (
        b for b in card.buckets if b.worst_score is None or sign * score >= sign * b.worst_score
    )
    return {
        "status": "scored",
        "segment": segment.name,
        "score": float(score),
        "bucket": next(fitting).name,
        "decision": decision,
        **{f"reason_{at}": code for at, (code, _) in enumerate(given, 1)},
        **{f"reason_text_{at}": text for at, (_, text) in enumerate(given, 1)},
        **{f"points_{each.name}": bin.points for each, bin in bins},
    }
