"""The standalone graph's outputs, from each account's columns and route.

An account's route is its segment's position. Those with no score have the routes after these.
Bins are numbered through all the segments, and a last one stands for no bin.
"""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import nan

import numpy as np
from onnx import TensorProto, ValueInfoProto, helper

from tallycard.card import MAX_REASONS, Card, Characteristic, Number, Segment, to_units
from tallycard.scoring.counters import Counters, unscored_reasons
from tallycard.scoring.plan import Plan
from tallycard.scoring.reasons import best_points
from tallycard_builder.publish.onnx.expressions import CodedText, GraphValue, Unlisted
from tallycard_builder.publish.onnx.writer import GraphWriter, number_bins, write_pd

_TEXTS = ("status", "not_scored", "segment", "bucket", "action", "decision")
_BY_CHARACTERISTIC = {
    "points": TensorProto.DOUBLE,
    "bins": TensorProto.INT64,
    "unseen": TensorProto.BOOL,
}


def declared_outputs(card: Card) -> list[ValueInfoProto]:
    tensor, width = helper.make_tensor_value_info, len(card.characteristic_names)
    return [
        *(tensor(name, TensorProto.DOUBLE, ["accounts"]) for name in ("score", "pd")),
        *(tensor(name, TensorProto.STRING, ["accounts"]) for name in _TEXTS),
        tensor("reasons", TensorProto.STRING, ["accounts", MAX_REASONS]),
        tensor("reason_texts", TensorProto.STRING, ["accounts", MAX_REASONS]),
        *(tensor(name, type, ["accounts", width]) for name, type in _BY_CHARACTERISTIC.items()),
    ]


class OutputWriter:
    """Writes the points tables, and all that follows from an account's bins."""

    def __init__(self, graph: GraphWriter, card: Card) -> None:
        self._graph, self._card = graph, card
        self._unscored = unscored_reasons(card)
        self.error_route = len(card.segments) + len(self._unscored)
        self._characteristics = [c for segment in card.segments for c in segment.characteristics]
        self._bins = [bin for c in self._characteristics for bin in c.bins]
        self._no_bin = len(self._bins)
        # Each table's row of bins ends in at least one empty place, and has room for every reason.
        self._width = max(MAX_REASONS, *(len(s.characteristics) + 1 for s in card.segments))

    def unscored_route(self, reason: str) -> int:
        return len(self._card.segments) + self._unscored.index(reason)

    def tables(self, columns: Mapping[str, GraphValue]) -> list[str]:
        """For each segment, the bins that every account would have in it."""
        counters, segments = Counters(self._card), self._card.segments
        sizes = [sum(len(c.bins) for c in segment.characteristics) for segment in segments]
        return [
            self._table(Plan(self._card, segment, counters), columns, first)
            for segment, first in zip(segments, accumulate(sizes, initial=0), strict=False)
        ]

    def write(self, tables: Sequence[str], route: str) -> None:
        graph, card, node = self._graph, self._card, self._graph.node
        bins, routes = graph.whole(self._no_bin), self._column(route)
        for index, table in enumerate(tables):
            bins = node("Where", node("Equal", routes, graph.whole(index)), table, bins)
        unseen = [*(bin.unseen for bin in self._bins), False]
        graph.look_up(unseen, np.bool_, self._by_name(bins, route), "unseen")
        if card.unseen == "refuse":
            refused = graph.any_along("unseen", 1)
            route = node("Where", refused, graph.whole(self.error_route), route)
            bins = node("Where", self._column(refused), graph.whole(self._no_bin), bins)
        self._write_status(route)
        total = self._write_points(bins, route)
        self._write_bucket(total)
        self._write_reasons(bins, self._write_decision(total, route))

    def _table(self, plan: Plan, columns: Mapping[str, GraphValue], first: int) -> str:
        graph = self._graph
        numbers, values, texts, text_bins = [], [], [], []
        for lookup in plan.lookups:
            column = columns[lookup.field.name]
            if isinstance(column, CodedText):
                by_option = [
                    lookup.bins[-1] if isinstance(o, Unlisted) else lookup.category_bin(o or "")
                    for o in column.options
                ]
                texts.append(lookup)
                text_bins.append(graph.look_up(by_option, np.int64, column.codes))
            else:
                numbers.append(lookup)
                values.append(column)
        parts = [number_bins(graph, numbers, values)] if numbers else []
        if texts:
            parts.append(graph.as_columns(text_bins))
        order = np.argsort([lookup.first for lookup in (*numbers, *texts)]).tolist()
        bins = graph.node("Concat", *parts, axis=1)
        bins = graph.node("Gather", bins, graph.whole(order), axis=1)
        padding = graph.whole([0, 0, 0, self._width - len(order)])
        bins = graph.node("Add", bins, graph.whole(first))
        return graph.node("Pad", bins, padding, graph.whole(self._no_bin))

    def _by_name(self, bins: str, route: str) -> str:
        """Rearrange a table's row of bins into a column for each of the card's characteristics."""
        names, empty = self._card.characteristic_names, self._width - 1
        places = np.full((self.error_route + 1, len(names)), empty)
        for index, segment in enumerate(self._card.segments):
            for place, characteristic in enumerate(segment.characteristics):
                places[index, names.index(characteristic.name)] = place
        chosen = self._graph.look_up(places, np.int64, route)
        return self._graph.node("GatherElements", bins, chosen, axis=1)

    def _write_status(self, route: str) -> None:
        segments, unscored = self._card.segments, self._unscored
        rows = [("scored", "", segment.name or "") for segment in segments]
        rows += [("not_scored", reason, "") for reason in unscored]
        rows.append(("error", "", ""))
        for at, name in enumerate(("status", "not_scored", "segment")):
            self._graph.look_up([row[at] for row in rows], object, route, name)

    def _write_points(self, bins: str, route: str) -> str:
        """Returns the total in the card's units, signed so that more is better."""
        graph, card, node = self._graph, self._card, self._graph.node
        units = [card.units(bin.points) for bin in self._bins]
        positions = [at for c in self._characteristics for at in range(len(c.bins))]
        by_name = self._by_name(bins, route)
        graph.look_up([*map(card.points, units), nan], np.float64, by_name, "points")
        graph.look_up([*positions, -1], np.int64, by_name, "bins")
        # Whole numbers add up exactly in float64.
        earned = graph.look_up([*units, 0], np.float64, bins)
        base = self._by_route([segment.base_points for segment in card.segments], route, 1)
        total = node("Add", node("ReduceSum", earned, graph.whole([1]), keepdims=0), base)
        node("Div", total, graph.constant(10**card.decimals, np.float64), output="score")
        if card.scale:
            write_pd(graph, card.scale)
        else:
            node("Mul", "score", graph.constant(nan, np.float64), output="pd")
        return total if card.sign > 0 else node("Neg", total)

    def _write_bucket(self, total: str) -> None:
        graph, card = self._graph, self._card
        none = graph.whole(len(card.buckets))
        index = graph.node("Expand", none, graph.node("Shape", total))
        for at, bucket in reversed(list(enumerate(card.buckets))):
            worst = bucket.worst_score
            limit = -np.inf if worst is None else card.sign * card.units(worst)
            fits = graph.node("GreaterOrEqual", total, graph.constant(limit, np.float64))
            index = graph.node("Where", fits, graph.whole(at), index)
        graph.look_up([*(b.name for b in card.buckets), ""], object, index, "bucket")
        graph.look_up([*(b.action or "" for b in card.buckets), ""], object, index, "action")

    def _write_decision(self, total: str, route: str) -> str:
        """Returns whether the account is referred or declined."""
        graph, card, node = self._graph, self._card, self._graph.node
        cutoff = self._by_route([s.cutoff for s in card.segments], route, card.sign)
        refer_from = self._by_route([s.refer_from for s in card.segments], route, card.sign)
        falls_short = node("Less", total, cutoff)
        # A later decision takes the place of an earlier one.
        tests = {
            "decline": falls_short,
            "refer": node("GreaterOrEqual", total, refer_from),
            "approve": node("GreaterOrEqual", total, cutoff),
        }
        index = graph.whole(len(tests))
        for at, test in enumerate(tests.values()):
            index = node("Where", test, graph.whole(at), index)
        graph.look_up([*tests, ""], object, index, "decision")
        return falls_short

    def _write_reasons(self, bins: str, falls_short: str) -> None:
        """As `tallycard.scoring.reasons` ranks them, and with the same fallback."""
        graph, card, node = self._graph, self._card, self._graph.node
        characteristics = self._characteristics
        reasons = [reason for c in characteristics for reason in c.reasons]
        codes = [*(reason.code for reason in reasons), ""]
        same_code = None
        if any(map(_shares_a_code, card.segments)):
            code = graph.look_up(np.unique(codes, return_inverse=True)[1], np.int64, bins)
            same_code = node("Equal", self._column(code, 2), self._column(code, 1))
        given = self._ranked(bins, same_code, [c.baseline for c in characteristics])
        if any(segment.cutoff is not None for segment in card.segments):
            best = self._ranked(bins, same_code, [best_points(card, c) for c in characteristics])
            first = node("Gather", given, graph.whole(0), axis=1)
            falls_back = node("And", falls_short, node("Equal", first, graph.whole(self._no_bin)))
            given = node("Where", self._column(falls_back), best, given)
        graph.look_up(codes, object, given, "reasons")
        graph.look_up([*(reason.text for reason in reasons), ""], object, given, "reason_texts")

    def _ranked(self, bins: str, same_code: str | None, baselines: Sequence[Number]) -> str:
        """The bins whose reasons an account gets, in order.

        `same_code` says, for each pair of an account's bins, whether they give one code.
        """
        graph, node = self._graph, self._graph.node
        pairs = zip(self._characteristics, baselines, strict=True)
        by_bin = [units for c, baseline in pairs for units in self._shortfalls(c, baseline)]
        lost = graph.look_up([*by_bin, 0], np.float64, bins)
        if same_code is not None:
            # A code's shortfalls add up at its first bin, and its largest one gives the text.
            zero, others = graph.constant(0, np.float64), self._column(lost, 1)
            sums = node("Where", same_code, others, zero)
            sums = node("ReduceSum", sums, graph.whole([2]), keepdims=0)
            rivals = node("Where", same_code, others, graph.constant(-np.inf, np.float64))
            bins = node("GatherElements", bins, node("ArgMax", rivals, axis=2, keepdims=0), axis=1)
            earlier = graph.constant(np.tri(self._width, k=-1), np.bool_)
            lost = node("Where", graph.any_along(node("And", same_code, earlier), 2), zero, sums)
        # TopK breaks a tie in favour of the earlier place.
        largest, places = graph.pair("TopK", lost, graph.whole([MAX_REASONS]), axis=1)
        is_reason = node("Greater", largest, graph.constant(0, np.float64))
        chosen = node("GatherElements", bins, places, axis=1)
        return node("Where", is_reason, chosen, graph.whole(self._no_bin))

    def _shortfalls(self, characteristic: Characteristic, baseline: Number) -> list[int]:
        card = self._card
        target = to_units(baseline, card.decimals + 1)
        return [card.sign * (target - 10 * card.units(bin.points)) for bin in characteristic.bins]

    def _by_route(self, by_segment: Sequence[Number | None], route: str, sign: int) -> str:
        """Each account's segment's figure in the card's units, or NaN if it has none."""
        units = [
            nan if points is None else sign * self._card.units(points) for points in by_segment
        ]
        return self._graph.look_up([*units, *[nan] * (len(self._unscored) + 1)], np.float64, route)

    def _column(self, value: str, axis: int = 1) -> str:
        return self._graph.node("Unsqueeze", value, self._graph.whole([axis]))


def _shares_a_code(segment: Segment) -> bool:
    codes = [code for c in segment.characteristics for code in {r.code for r in c.reasons}]
    return len(set(codes)) < len(codes)
