"""After any edits and undos, a draft's card is what a fresh build of its spec gives."""

import numpy as np
import polars as pl
import pytest

from tallycard import TallycardError
from tallycard.card import encode
from tallycard_builder import Draft, build
from tests.support.data import PANEL, SPEC, accounts, monthly

pytestmark = pytest.mark.filterwarnings("ignore::tallycard.errors.FindingWarning")


def varied(rows=3000):
    """With an age, a special code, many rare towns, weights and the old decision."""
    random, frame = np.random.default_rng(3), accounts(rows)
    bad = frame["bad"].to_numpy()
    common = np.where(random.random(rows) < 0.35 + 0.25 * bad, "Leeds", "York")
    return frame.with_columns(
        age=np.clip(random.normal(44 + 4 * bad, 13), 18, 90).round(),
        town=np.where(
            random.random(rows) < 0.15, random.integers(60, size=rows).astype(str), common
        ),
        searches=np.where(random.random(rows) < 0.1, -9, random.poisson(1 + 0.6 * bad)),
        noise=random.normal(size=rows).round(2),
        weight=random.choice([1.0, 2.5], rows),
        refused=random.random(rows) < 0.5 * frame["utilization"].to_numpy(),
    ).with_columns(town="in " + pl.col("town"))


def case(kind):
    if kind == "behavioural":
        return PANEL | {"policy": {"approval_rate": 0.7}}, monthly(1200)
    frame = varied()
    data = SPEC["data"] | {"special": [-9], "weight": "weight"}
    spec = {"data": data, "policy": {"approval_rate": 0.7}, "fairness": {"elderly_from": 62}}
    if kind == "rejects":
        frame = frame.with_columns(
            bad=pl.when(~pl.col("refused")).then("bad"),
            refused=pl.when("refused").then(pl.lit("Declined")).otherwise(pl.lit("Accepted")),
        )
        return spec | {"rejects": {"decision": "refused", "rejected": "Declined"}}, frame
    if kind == "segmented":
        spec |= {"segments": {"renting": "housing = 'rents'", "others": "housing <> 'rents'"}}
    return spec, frame.drop("refused")


UPDATES = [
    {"policy": {"approval_rate": 0.6}},
    {"policy": {"cutoff": "ks", "unseen": "worst"}},
    {"fit": {"coding": "refined"}},
    {"fit": {"coding": "dummy"}},
    {"scale": {"range": [300, 850]}},
    {"binning": {"max_bins": 4}},
    {"selection": {"profile": "strict"}},
    {"split": {"seed": 5}},
    {"fairness": {"elderly_from": 95}},
]


def random_edit(draft, random):
    """Makes one edit, and gives the characteristic that it was aimed at, if only one."""

    def pick(options):
        return options[random.integers(len(options))]

    where = {"segment": pick(draft.segments or [None])}
    candidates = draft.candidates(**where).drop_nulls("iv")
    inside = candidates.filter("in_card")["name"].to_list()
    name = pick(inside if random.random() < 0.8 else candidates["name"].to_list())
    fine, size = draft.fine_classes(name, **where), draft.bins(name, **where).height
    edges = fine.filter(kind="interval")["high"].drop_nulls().to_list() or [0]
    cuts = sorted({pick(edges) for _ in range(random.integers(1, 4))})
    first, categories = int(random.integers(size - 1)), fine["label"].to_list()
    edits = [
        lambda: draft.set_cuts(name, cuts, find_rest=random.random() < 0.4, **where),
        lambda: draft.split(name, **where),
        lambda: draft.merge(name, first, first + 1, **where),
        lambda: draft.move(name, pick(categories), pick([None, first, size - 1]), **where),
        lambda: draft.join(name, size - pick([1, 2]), pick(["worst", "nearest", first]), **where),
        lambda: draft.set_trend(name, pick(["monotone", "peak", "none"]), **where),
        lambda: draft.automatic(name, **where),
        lambda: (draft.drop if name in inside else draft.add)(name, **where),
    ]
    if random.random() < 0.35:
        pick([draft.undo, draft.undo, draft.redo, lambda: draft.update(pick(UPDATES))])()
        return None
    pick(edits)()
    return where["segment"], name


def bins_by_name(card):
    return {
        (segment.name, c.name): (c.cuts, c.groups)
        for segment in card.segments
        for c in segment.characteristics
    }


@pytest.mark.parametrize("kind", ["flat", "segmented", "behavioural", "rejects"])
@pytest.mark.slow
def test_the_card_always_equals_a_fresh_build_of_the_spec(kind, tmp_path):
    check_random_edits(kind, tmp_path, seed=1, edits=10)


def check_random_edits(kind, tmp_path, seed, edits):
    spec, frame = case(kind)
    draft, random = Draft(spec, frame), np.random.default_rng(seed)
    automatic = encode(draft.card)
    assert automatic == encode(build(spec, frame, report=False).card)
    while draft.revision < edits:
        card, given, revision = draft.card, draft.spec, draft.revision
        try:
            aim = random_edit(draft, random)
        except TallycardError:
            assert (draft.card, draft.spec, draft.revision) == (card, given, revision)
            continue
        assert encode(draft.card) == encode(build(draft.spec, frame, report=False).card)
        if aim:
            before, after = bins_by_name(card), bins_by_name(draft.card)
            assert {key for key in before | after if before.get(key) != after.get(key)} <= {aim}
    version = draft.publish(tmp_path / "model", report=False)
    assert encode(build(version / "spec.toml", frame, report=False).card) == encode(draft.card)
    assert Draft(version, frame).card == draft.card
    assert draft.compare(version).gain.gini == 0
    draft.save(tmp_path / "draft.json")
    reopened = Draft.open(tmp_path / "draft.json", frame)
    while reopened.can_undo:
        reopened.undo()
    assert encode(reopened.card) == automatic
