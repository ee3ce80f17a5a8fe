"""A changed spec repeats only the stages that depend on the change."""

import subprocess
import sys
from collections import Counter

import polars as pl
import pytest

import tallycard
from tallycard.tables.frames import FrameTable
from tallycard_builder import build
from tallycard_builder.data.accounts import read_accounts
from tallycard_builder.fit.cache import StageCache
from tallycard_builder.pipeline.stages import build_card
from tallycard_builder.spec import spec_file
from tests.support.applicants import applicants
from tests.support.data import SPEC, accounts, dropped

FRAME = accounts().with_columns(row_id=pl.int_range(pl.len()))
CUTS = {"characteristics": {"income": {"cuts": [2500, 4000]}}}


def parsed(changes=(), spec=SPEC):
    return spec_file.parse(spec | dict(changes), "")


def read(spec, frame=FRAME):
    return read_accounts(FrameTable(frame, "The frame"), spec.for_reading())


class Counting(StageCache):
    """Counts the stages whose results it did not already hold."""

    def next_build(self):
        super().next_build()
        self.ran = Counter()

    def __call__(self, stage, *arguments):
        before = [held[2] for held in list(self._held.values())]
        result = super().__call__(stage, *arguments)
        if not any(result is held for held in before):
            self.ran[stage.__name__] += 1
        return result


@pytest.mark.parametrize(
    ("change", "repeated"),
    [
        ({}, []),
        (CUTS, ["coarse_classes", "select", "fit", "scale"]),
        ({"selection": {"max_characteristics": 2}}, ["select", "fit", "scale"]),
        ({"policy": {"approval_rate": 0.5}}, ["scale"]),
        ({"scale": {"pdo": 40}}, ["scale"]),
        ({"lights": {"gini": [50, 30]}}, []),
    ],
)
def test_a_change_repeats_only_what_depends_on_it(change, repeated):
    data, cache = read(parsed()), Counting()
    build_card(data, parsed(), cache)
    assert cache.ran["fine_classes"] == 4
    assert data.serves(parsed(change).for_reading())
    card = build_card(data, parsed(change), cache).card
    assert cache.ran == Counter(repeated)
    assert card == build(SPEC | change, FRAME).card


def test_given_bins_do_not_repeat_reject_inference():
    spec = {"data": {"target": "bad"}, "rejects": {"decision": "decision"}}
    data, cache = read(parsed(spec=spec), applicants(hidden=0).head(3000).drop("truth")), Counting()
    first = build_card(data, parsed(spec=spec), cache)
    name = first.card.characteristic_names[0]
    cuts = first.card.segments[0].characteristics[0].cuts[:1]
    changed = parsed({"characteristics": {name: {"cuts": cuts}}}, spec)
    assert build_card(data, changed, cache).inference is first.inference


@pytest.mark.parametrize(
    "change",
    [
        {"characteristics": {"arrears": {"type": "text"}}},
        {"selection": {"keep": ["row_id"]}},
        {"derive": {"twice": "2 * income"}},
        {"data": SPEC["data"] | {"exclude": ["income"]}},
    ],
)
def test_a_change_to_what_is_read_needs_another_reading(change):
    assert not read(parsed()).serves(parsed(change).for_reading())
    assert not read(parsed(change)).serves(parsed().for_reading())


def test_what_is_read_does_not_depend_on_what_is_selected():
    only = parsed({"selection": {"only": ["income"]}})
    assert [column.name for column in read(only).candidates.columns] == [
        column.name for column in read(parsed()).candidates.columns
    ]


def test_an_unreadable_column_stops_only_a_build_that_could_select_it():
    notes = pl.Series("fee", ["about 5", *map(str, range(1, FRAME.height))])
    with pytest.raises(tallycard.DataError, match="about 5"):
        build(SPEC, FRAME.with_columns(notes))
    model = build(
        SPEC | {"selection": {"only": ["arrears", "utilization"]}}, FRAME.with_columns(notes)
    )
    assert dropped(model)["fee"] == "cannot be read"


def test_given_cuts_keep_their_fine_classes():
    spec = parsed(CUTS)
    [income] = [c for c in build_card(read(spec), spec).models[0].chosen if c.name == "income"]
    assert (income.locked, income.bins.layout.ordered) == (True, 3)
    assert income.fine.layout.ordered > 50


def test_the_graph_the_challenger_and_matplotlib_wait_until_they_are_needed():
    script = (
        "import sys; from tests.support.data import SPEC, accounts, build;"
        "assert build(SPEC, accounts(800)).gini;"
        "print({'onnx', 'sklearn', 'matplotlib'} & set(sys.modules))"
    )
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert ran.stdout == "set()\n"


@pytest.mark.parametrize("rule", ["segments", "not_scored"])
@pytest.mark.parametrize("other_role", [{"exclude": ["poor"]}, {"exclude": ["income"]}, {}])
def test_no_other_role_hides_that_a_rule_reads_a_protected_column(rule, other_role):
    spec = {
        "data": SPEC["data"] | {"protected": ["income"], **other_role},
        "derive": {"poor": "income < 2500"},
        rule: {"low": "poor = 1"},
    }
    with pytest.raises(tallycard.SpecError, match='derived from "income", which is protected'):
        build(spec, FRAME)
