"""PMML that is read or refused. `tests/system/test_pmml.py` checks it against another engine."""

import polars as pl
import pytest
from msgspec.structs import replace

import tallycard
from tallycard.card import Derived
from tallycard.derive import tree
from tests.support import cards
from tests.support.data import ACCOUNT
from tests.support.exchange import case
from tests.support.pmml import characteristic, compound, document, scorecard, segmented, simple

YOUNG, OLD = simple("age", "lessOrEqual", 25), simple("age", "greaterOrEqual", 25)
AGE = characteristic("age", (1, YOUNG), (2, OLD))
PLAIN = document(scorecard(AGE))
FORMULA = '<ComplexPartialScore><FieldRef field="age"/></ComplexPartialScore>'
OWN_CODES = PLAIN.replace('partialScore="2"', 'partialScore="2" reasonCode="old"')


@pytest.fixture
def arguments(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "card.pmml").write_text(text, encoding)
        return "import", tmp_path / "card.pmml", "--out", tmp_path / "model"

    return saved


@pytest.fixture
def scored(cli, arguments, tmp_path):
    def run(text, ages, *flags, encoding="utf-8"):
        ran = cli(*arguments(text, encoding), *flags)
        assert ran.status == 0, ran.err
        frame = pl.DataFrame({"age": pl.Series(ages, dtype=pl.Float64)})
        return tallycard.load(tmp_path / "model").score_table(frame)["score"].to_list()

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_first_match_wins_and_no_match_gets_no_score(scored, encoding):
    text = f'<?xml version="1.0" encoding="UTF-8"?>{PLAIN}'
    assert scored(text, [24, 25, 25.1, None], encoding=encoding) == [101, 101, 102, None]


@pytest.mark.parametrize(
    ("predicate", "matches"),
    [
        (compound("xor", YOUNG, OLD), [1, 0, 1, 0]),
        (compound("surrogate", YOUNG, "<True/>"), [1, 1, 0, 1]),
        (compound("surrogate", compound("and", YOUNG, "<True/>"), "<True/>"), [1, 1, 0, 1]),
        (compound("surrogate", compound("and", YOUNG, "<False/>"), "<True/>"), [0, 0, 0, 0]),
        (simple("age", "notEqual", 25), [1, 0, 1, 0]),
    ],
)
def test_a_missing_value_makes_a_comparison_unknown(scored, predicate, matches):
    text = document(scorecard(characteristic("age", (1, predicate), (0, "<True/>")), base=0))
    assert scored(text, [20, 25, 30, None]) == matches


def test_reason_codes_and_baselines_are_taken(cli, arguments, tmp_path):
    above = 'reasonCodeAlgorithm="pointsAbove" initialScore'
    cli(*arguments(PLAIN.replace("initialScore", above).replace('Score="10"', 'Score="0.25"')))
    model = tallycard.load(tmp_path / "model")
    [reason] = model.score({"age": 30}).reasons
    assert (model.card.higher_is, reason.code, reason.points_lost) == ("worse", "R-age", 1.75)


@pytest.mark.parametrize(("flags", "code"), [([], "old"), (["--own-reasons"], "R-age")])
def test_codes_that_differ_by_attribute_are_taken_or_given_up(scored, tmp_path, flags, code):
    assert scored(OWN_CODES, [20, 30], *flags) == [101, 102]
    table = tallycard.load(tmp_path / "model").score_table(pl.DataFrame({"age": [20, 30]}))
    assert table["reason_1"].to_list() == ["R-age", code]


TWO_FIELDS = characteristic("both", (1, compound("and", YOUNG, simple("home", "equal", "a"))))
DERIVED = '<LocalTransformations><DerivedField name="age"/></LocalTransformations>'
RESCALED = '<Targets><Target field="target" rescaleFactor="2"/></Targets>'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            PLAIN.replace("</Attribute>", FORMULA + "</Attribute>"),
            "2 attributes (1, 2) give points",
        ),
        (document(scorecard(TWO_FIELDS)), 'tests the fields "age", "home" together'),
        (document(scorecard(AGE, AGE)), "as an earlier one does"),
        (document(scorecard(AGE, further=DERIVED)), '<DerivedField> "age"'),
        (document(scorecard(AGE, further=RESCALED)), "by rescaleFactor"),
        (document(scorecard(AGE, further="<Novelty/>")), "<Novelty> is not supported"),
        (document("<TreeModel/>"), "<TreeModel> is not supported"),
        (document(segmented(("a", "<True/>", scorecard(AGE)), method="sum")), '"sum" is not'),
        (document(segmented(("a", "<True/>", "<TreeModel/>"))), "<TreeModel>"),
        (PLAIN.replace('"age" dataType="double"', '"age" dataType="date"'), 'type "date"'),
        (PLAIN.replace('partialScore="1"', 'partialScore="NaN"'), "not a finite number"),
        (PLAIN.replace("lessOrEqual", "near"), 'unknown operator "near"'),
        (PLAIN.replace('field="age"', 'field="aeg"'), "does not declare"),
        ("<!DOCTYPE PMML>" + PLAIN, "has a DTD or entities"),
        ('<!DOCTYPE PMML [<!ENTITY a "25">]>' + PLAIN.replace('"25"', '"&a;"'), "DTD or entities"),
        (PLAIN[:-30], "not well-formed XML"),
        ("<html/>", "not PMML"),
        ("<PMML>" * 500 + "</PMML>" * 500, "nested more than"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_a_card_cannot_express_is_refused_by_name(refused, arguments, tmp_path, text, message):
    assert message in refused(*arguments(text))
    assert not (tmp_path / "model").exists()


def test_an_edit_to_an_exported_predicate_wins_over_its_label(cli, arguments, loans, tmp_path):
    text = cli("export", loans, "--to", "pmml").out
    assert 'operator="equal" value="rents"' in text
    cli(*arguments(text.replace('operator="equal" value="rents"', 'operator="equal" value="lets"')))
    old, new = tallycard.load(loans), tallycard.load(tmp_path / "model")
    assert new.score(ACCOUNT | {"housing": "lets"}).score == old.score(ACCOUNT).score
    assert new.score(ACCOUNT).warnings[0].kind == "unseen_category"


def test_an_edit_to_an_exported_formula_is_refused(cli, refused, arguments, loans):
    text = cli("export", loans, "--to", "pmml").out.replace(">approve<", ">accept<")
    assert "<Output> no longer agrees" in refused(*arguments(text))


def test_export_refuses_history_and_functions_that_pmml_lacks(refused, tmp_path):
    monthly = cards.publish(case(30, derived=True, panel=True)[0], tmp_path / "monthly")
    assert "monthly history" in refused("export", monthly, "--out", tmp_path / "card.pmml")
    card = case(20, derived=True)[0]
    n1 = tree.column("n1", "number")
    odd = Derived(name="odd", type="number", expression=tree.number("modulo", n1, n1))
    derived = cards.publish(replace(card, derived=(odd, *card.derived)), tmp_path / "derived")
    message = refused("export", derived, "--out", tmp_path / "card.pmml")
    assert 'the derived column "odd": it has nothing that matches the function MODULO' in message
    assert not (tmp_path / "card.pmml").exists()
