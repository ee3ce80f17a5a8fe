"""One account: a `bisect` or a dictionary for each characteristic."""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence

import numpy as np

from tallycard.errors import AccountError, BadValueError, Problem
from tallycard.parsing.values import as_number, as_text, category_key
from tallycard.scoring.bin_edges import MAX_EXACT
from tallycard.scoring.features import Features, FieldKeys, Finder
from tallycard.scoring.graph import Graph
from tallycard.scoring.plan import Lookup, Plan, out_of_range, refusal
from tallycard.scoring.result import AccountWarning, Result

_ABSENT = object()

#: Receives the positions of the counters that one account adds to.
Note = Callable[[list[int]], None]


class AccountScorer:
    """Scores one account with one segment's points table."""

    def __init__(self, plan: Plan, model: str, version: int, graph: Graph | None) -> None:
        self._plan, self._model, self._version, self._graph = plan, model, version, graph
        self._base_points = plan.card.points(plan.base_units)
        self._fast_lookups = [_fast_lookup(lookup) for lookup in plan.lookups]
        self._keys = FieldKeys(plan.names)

    def score(
        self,
        features: Features,
        id: str | int | None,
        note: Note | None = None,
        history: object = None,
        as_of: object = None,
        input_warnings: Sequence[AccountWarning] = (),
    ) -> Result:
        """Score an account, and report its counters to `note`.

        `history` and `as_of` are ignored. They make the signature match `AccountRouter.score`.
        """
        plan = self._plan
        warnings: list[AccountWarning] = []
        if self._graph is not None:
            bins, points, units = self._by_graph(self._graph, features, warnings)
        else:
            bins = self._fast_bins(features) or self._read(features, warnings)[0]
            points = list(map(plan.points.__getitem__, bins))
            units = sum(map(plan.units.__getitem__, bins), plan.base_units)
        score, pd, bucket, action, decision, counted = plan.grades.of(units)
        reasons = plan.reasons.of_account(bins)
        if not reasons and decision in ("refer", "decline"):
            reasons = plan.fallback_reasons.of_account(bins)
        warnings += input_warnings
        if note is not None:
            if plan.first_counter:
                bins = [plan.first_counter + bin for bin in bins]
            bins += counted
            for reason in reasons:
                bins.append(plan.reason_counters[reason.code])
            if warnings:
                bins += map(plan.warning_counter, warnings)
            note(bins)
        return Result(
            id,
            self._model,
            self._version,
            "scored",
            plan.segment.name,
            score,
            pd,
            bucket,
            action,
            decision,
            self._base_points,
            dict(zip(plan.names, points)),  # noqa: B905 - `strict` doubles the cost of the call
            reasons,
            warnings,
        )

    def _fast_bins(self, features: Features) -> list[int] | None:
        """The bins, if each value is spelled as the card has it and needs no warning."""
        bins = []
        get = features.get
        for name, low, high, edges, bin_index, text_bins in self._fast_lookups:
            value = get(name, _ABSENT)
            kind = type(value)
            if (kind is int or kind is float) and low <= value <= high:
                bins.append(bin_index[bisect_right(edges, value)])
            elif (kind is str or value is None) and value in text_bins:
                bins.append(text_bins[value])
            else:
                return None
        if len(features) > len(bins) and self._keys.respelled_in(features):
            return None
        return bins if self._plan.unseen.keys().isdisjoint(bins) else None

    def _read(
        self, features: Features, warnings: list[AccountWarning]
    ) -> tuple[list[int], list[float | str]]:
        """Each characteristic's bin and value, by the full rules. Adds to `warnings`."""
        plan = self._plan
        bins: list[int] = []
        values: list[float | str] = []
        problems: list[Problem] = []
        finder = Finder(features, self._keys)
        for lookup in plan.lookups:
            try:
                given = finder.find(lookup.field.name)
                bin, value = _find_bin(lookup, given)
                if (warning := plan.unseen.get(bin)) and plan.card.unseen == "refuse":
                    raise BadValueError(refusal(warning))
            except BadValueError as error:
                problems.append(Problem(lookup.field.name, str(error)))
                continue
            if warning:
                warnings.append(warning)
            low, high = lookup.usual_range
            if isinstance(value, float) and lookup.is_interval(bin) and not low <= value <= high:
                warnings.append(out_of_range(lookup))
            bins.append(bin)
            values.append(value)
        if problems:
            raise AccountError(problems)
        return bins, values

    def _by_graph(
        self, graph: Graph, features: Features, warnings: list[AccountWarning]
    ) -> tuple[list[int], list[int | float], int]:
        values = {field.name: features[field.name] for field in graph.routing}
        values |= zip(self._plan.names, self._read(features, warnings)[1], strict=True)
        inputs = {
            name: np.array([v]) if isinstance(v, float) else np.array([v or ""], object)
            for name, v in values.items()
        }
        answer = graph.run(self._plan, inputs)
        points = list(map(self._plan.card.points, answer.points[0].tolist()))
        return answer.bins[0].tolist(), points, int(answer.scores[0])


def _fast_lookup(
    lookup: Lookup,
) -> tuple[str, float, float, list[float], list[int], dict[str | None, int]]:
    text_bins: dict[str | None, int] = {None: lookup.categories[""], "": lookup.categories[""]}
    if lookup.is_number:
        low, high = max(lookup.usual_range[0], -MAX_EXACT), min(lookup.usual_range[1], MAX_EXACT)
        return lookup.field.name, low, high, *lookup.bin_edges, text_bins
    listed = [category for group in lookup.characteristic.groups for category in group]
    for text in (*listed, *lookup.categories):
        text_bins[text] = lookup.category_bin(text)
    return lookup.field.name, math.inf, -math.inf, [], [], text_bins


def _find_bin(lookup: Lookup, given: object) -> tuple[int, float | str]:
    if not lookup.is_number:
        text = as_text(given)
        return lookup.category_bin(text), category_key(text, lookup.field)
    value = as_number(given, lookup.field)
    edges, bins = lookup.bin_edges
    return bins[-1 if math.isnan(value) else bisect_right(edges, value)], value
