"""`improve`, against brute force through `model.score`."""

import itertools
from random import Random

import pytest
from msgspec.structs import replace

import tallycard
from tallycard import labels
from tallycard.card import (
    FORMAT,
    Axis,
    Bin,
    Card,
    Characteristic,
    Codes,
    Condition,
    Cross,
    Derived,
    Field,
    Reason,
    Rule,
    Segment,
)
from tallycard.derive.tree import column, flag, literal, number
from tallycard.improvement import search
from tallycard.improvement.improver import Improver
from tallycard.model import Model
from tallycard_builder.publish.versions import unpublished
from tests.support import cards

HOMES = ("owner", "rents", "with family")


def field(name, changeable, high=5.0, step=1.0, spread=1.0):
    described = {"low": 0.0, "high": high, "example": 0.0, "step": step, "spread": spread}
    return Field(name=name, type="number", changeable=changeable, **described)


def binned(name, points, cuts=None, special=(), closed="left"):
    """`points` is for the ordinary bins. The others get none."""
    if cuts is None:
        shape, printed = {"groups": tuple((home,) for home in HOMES)}, [*HOMES, "missing", "other"]
    else:
        shape = {"cuts": tuple(map(float, cuts)), "special": special, "closed": closed}
        printed = [*labels.intervals(cuts, closed), *map(labels.special, special), "missing"]
    pairs = itertools.zip_longest(printed, points[: len(printed)], fillvalue=0)
    bins = tuple(Bin(label=label, points=earned) for label, earned in pairs)
    reason = Reason(code=name, text=name)
    return Characteristic(name=name, bins=bins, reason=reason, baseline=0, **shape)


def model_of(fields, characteristics=(), cutoff=None, **more):
    segment = Segment(base_points=0, characteristics=tuple(characteristics), cutoff=cutoff)
    settings = {"higher_is": "better", "unseen": "neutral", "segments": (segment,)} | more
    return Model(unpublished(Card(format=FORMAT, decimals=0, fields=tuple(fields), **settings)))


def value(name):
    return column(name, "number")


def derived(name, expression):
    return Derived(name=name, type="number", sql=name, expression=expression)


def random_cross(random):
    cuts, groups = (2.0, 4.0), (HOMES[:1], HOMES[1:])
    axes = [Axis(column=n, cuts=cuts, labels=labels.number_bands(n, cuts, ())) for n in "abc"]
    axes.append(Axis(column="home", groups=groups, labels=labels.text_bands("home", groups)))
    rows, columns = random.sample(axes, 2)
    return Derived(name="grid", type="text", cross=Cross(rows=rows, columns=columns))


def crossed(random, grid):
    cells = [cell for row in grid.cross.cells for cell in row]
    printed = [*cells, "missing", "other"]
    bins = tuple(Bin(label=label, points=random.randint(-9, 9)) for label in printed)
    return replace(binned("grid", []), groups=tuple((cell,) for cell in cells), bins=bins)


def small_model(random):
    """Three numbers and a category, which may share arithmetic, a cross, a rule and segments."""
    a, b, c = map(value, "abc")
    directions = ["up", "down", "any", "any", None]
    fields = [field(n, random.choice(directions), spread=random.choice([1, 2, 7])) for n in "abc"]
    fields.append(Field(name="home", type="text", changeable=random.choice(["any", None])))
    both = flag("and", flag("less", literal(2), b), flag("less", c, literal(3)))
    columns = [
        derived("ratio", number("divide", a, b)),
        derived("both", number("from_flag", both)),
        derived("bent", number("abs", number("subtract", number("multiply", a, c), literal(6)))),
    ]
    columns = random.sample(columns, random.randint(0, 3))
    grids = [random_cross(random) for _ in range(random.randint(0, 1))]
    sign = random.choice([1, -1])

    def table():
        def points():
            return [random.randint(-9, 9) for _ in range(6)]

        characteristics = [binned("home", points())]
        for name in random.sample("abc", random.randint(1, 3)):
            special = random.choice([(), (), (Codes(low=3.0, high=3.0),)])
            cuts = sorted(random.sample([1, 2, 2.5, 4, 5], 3))
            closed = random.choice(["left", "right"])
            characteristics.append(binned(name, points(), cuts, special, closed))
        characteristics += [binned(made.name, points(), [0.5, 1.5, 4]) for made in columns]
        characteristics += [crossed(random, grid) for grid in grids]
        cutoff = sign * random.randint(5, 25)
        return Segment(base_points=0, characteristics=tuple(characteristics), cutoff=cutoff)

    segments, rules = (table(),), ()
    if random.random() < 0.5:
        conditions = [flag("less", c, literal(2)), flag("less", literal(2), c)]
        segments = tuple(
            replace(table(), name=f"s{at}", when=Condition(sql="c", expression=when))
            for at, when in enumerate(conditions)
        )
    if random.random() < 0.3:
        rules = (Rule(name="odd", sql="a = 4", expression=flag("equal", a, literal(4))),)
    higher_is = "better" if sign > 0 else "worse"
    return model_of(
        fields, derived=(*columns, *grids), segments=segments, not_scored=rules, higher_is=higher_is
    )


def allowed(model, field, current):
    """Each value that the field may take, with the size of that change."""
    if field.type == "text":
        return [(home, 1) for home in HOMES if home != current and field.changeable]
    binning = [c for s in model.card.segments for c in s.characteristics if c.name == field.name]
    special = {codes.low for c in binning for codes in c.special}
    values = [v for v in range(6) if v not in special and v != current]
    if current is None or current in special:
        return [(v, 1 + v / field.spread) for v in values if field.changeable == "any"]
    ways = {v: "up" if v > current else "down" for v in values}
    moved = [v for v, way in ways.items() if field.changeable in ("any", way)]
    return [(v, abs(v - current) / field.spread) for v in moved]


def brute_force(model, account):
    """The smallest size for each set of fields that passes with the fewest changes."""
    for count in range(1, 5):
        smallest = {}
        for fields in itertools.combinations(model.card.fields, count):
            names = tuple(field.name for field in fields)
            for moves in itertools.product(*(allowed(model, f, account[f.name]) for f in fields)):
                values, sizes = zip(*moves, strict=True)
                changed = account | dict(zip(names, values, strict=True))
                if model.score(changed).decision == "approve":
                    smallest[names] = min(sum(sizes), smallest.get(names, float("inf")))
        if smallest:
            return smallest
    return {}


def changes_of(proposal):
    return {change.field: change.proposed for change in proposal.changes}


def test_it_equals_brute_force_on_small_cards():
    counts = set()
    for seed in range(150):
        random = Random(seed)
        model = small_model(random)
        for _ in range(3):
            account = {name: random.choice([*range(6), None]) for name in "abc"}
            account["home"] = random.choice([*HOMES, None])
            if model.score(account).decision != "decline":
                continue
            expected, found = brute_force(model, account), model.improve(account)
            sizes = [proposal.size for proposal in found.proposals]
            assert sizes == pytest.approx(sorted(expected.values())[:5], abs=1e-5), seed
            assert found.exhaustive
            assert (found.status == "found") == bool(expected)
            for proposal in found.proposals:
                changes = changes_of(proposal)
                assert proposal.size == pytest.approx(expected[tuple(changes)], abs=1e-5)
                after = model.score(account | changes)
                assert (after.decision, after.score) == ("approve", proposal.score)
            counts.add(len(next(iter(expected), ())))
    assert counts >= {0, 1, 2, 3}


def test_on_any_card_each_proposal_has_the_score_that_it_states():
    proposals = 0
    for seed in range(60):
        random = Random(seed)
        card = cards.random_card(
            random, segments=seed % 2 == 0, derived=True, panel=seed % 3 == 0, crosses=seed % 5 == 0
        )
        fields = tuple(f if f.date else replace(f, changeable="any") for f in card.fields)
        model = Model(unpublished(replace(card, fields=fields, format=FORMAT)))
        for account in cards.random_accounts(random, card, 2):
            history = account.pop("history", None)
            try:
                model.score(account, history=history)
            except tallycard.AccountError:
                continue
            for proposal in model.improve(account, history=history).proposals:
                if not card.panel:
                    assert model.score(account | changes_of(proposal)).score == proposal.score
                    proposals += 1
    assert proposals > 10


@pytest.mark.parametrize(
    ("direction", "closed", "current", "proposed"),
    [
        ("up", "left", 0.1, 0.3),
        ("up", "right", 0.1, 0.301),
        ("down", "left", 0.9, 0.299),
        ("down", "right", 0.9, 0.3),
        ("down", "left", 1e300, 0.299),
    ],
)
def test_a_change_stops_at_the_first_step_past_the_cut(direction, closed, current, proposed):
    points = [0, 10] if direction == "up" else [10, 0]
    use = binned("use", points, [0.3], closed=closed)
    model = model_of([field("use", direction, 1.0, 0.001)], [use], 10)
    [proposal] = model.improve({" USE": current}).proposals
    assert changes_of(proposal) == {"use": proposed}
    assert proposal.changes[0].current == current


def ratio_model(most_income):
    fields = [field("debt", "down", 90_000.0, spread=20_000), field("income", "up", most_income)]
    fields[0] = replace(fields[0], low=10_000.0)
    ratio = derived("ratio", number("divide", value("debt"), value("income")))
    return model_of(fields, [binned("ratio", [10, 0], [0.25])], 10, derived=(ratio,))


def test_a_derived_column_is_solved_for_each_of_its_inputs():
    found = ratio_model(200_000.0).improve({"debt": 30_000, "income": 50_000})
    assert list(map(changes_of, found.proposals)) == [{"debt": 12_499}, {"income": 120_001}]
    assert found.exhaustive


def test_two_inputs_of_a_ratio_change_together_where_neither_is_enough():
    found = ratio_model(60_000.0).improve({"debt": 30_000, "income": 30_000})
    assert list(map(changes_of, found.proposals)) == [{"debt": 10_000, "income": 40_001}]
    assert not found.exhaustive


def test_an_unseen_bin_is_never_proposed():
    use = binned("use", [0, 10, 5], [2, 4])
    use = replace(use, bins=(use.bins[0], replace(use.bins[1], unseen=True), *use.bins[2:]))
    [proposal] = model_of([field("use", "up")], [use], 5).improve({"use": 0}).proposals
    assert changes_of(proposal) == {"use": 4}


@pytest.mark.parametrize(
    ("changeable", "cutoff", "use", "status", "words"),
    [
        ("up", 10, 3, "passes", "as it is"),
        (None, 10, 0, "nothing_changeable", "marked as changeable"),
        ("down", 10, 1, "no_way", 'No allowed change to "use"'),
        ("up", 11, 0, "no_way", "would pass"),
        ("up", None, 0, "no_cutoff", "no cutoff"),
        ("up", 10, 5, "not_scored", "dormant"),
    ],
)
def test_it_says_why_there_is_no_proposal(changeable, cutoff, use, status, words):
    rule = Rule(name="dormant", sql="use = 5", expression=flag("equal", value("use"), literal(5)))
    table = [binned("use", [0, 10], [2])]
    model = model_of([field("use", changeable)], table, cutoff, not_scored=(rule,))
    found = model.improve({"use": use}, id="A-1")
    assert (found.status, found.proposals, found["id"]) == (status, [], "A-1")
    assert words in found.message
    with pytest.raises(tallycard.AccountError, match="not a number"):
        model.improve({"use": "much"})


def test_many_separate_fields_are_searched_whole():
    names = [f"x{at}" for at in range(20)]
    table = [binned(name, [0, 3, 5, 6 + at % 3], [1, 2, 4]) for at, name in enumerate(names)]
    model = model_of([field(name, "up") for name in names], table, 61)
    found = model.improve(dict.fromkeys(names, 0))
    # Six fields give 8 points, and the next best give 7.
    assert [len(proposal.changes) for proposal in found.proposals] == [8] * 5
    assert found.exhaustive


@pytest.mark.parametrize(("needed", "status"), [(5500, "found"), (9000, "not_found")])
def test_the_work_on_a_tangled_card_is_bounded(needed, status, monkeypatch):
    monkeypatch.setattr(search, "_SEARCH_WORK", 50_000)
    names = [f"x{at}" for at in range(8)]
    total = derived("total", number("add", *map(value, names)))
    fields = [field(name, "up", 1000.0) for name in names]
    model = model_of(fields, [binned("total", [0, 10], [needed])], 10, derived=(total,))
    pauses = []
    improver = Improver(model.card, model.counters, model.accounts)
    found = improver.improve(dict.fromkeys(names, 0), None, None, None, lambda: pauses.append(1))
    assert (found.status, found.exhaustive) == (status, False)
    assert 25 <= len(pauses) <= 275
    for proposal in found.proposals:
        assert (len(proposal.changes), sum(changes_of(proposal).values())) == (6, needed)
