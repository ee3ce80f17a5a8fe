"""PMML against two independent engines: pypmml, and JPMML, on which most services run it."""

import polars as pl
import pytest

import tallycard
from tallycard_builder.exchange.pmml.writing import notes, to_pmml
from tests.support import cards, pmml
from tests.support.data import accounts
from tests.support.exchange import REASONS, awkward_card, case, for_pmml, scores
from tests.support.server import tool

pytestmark = pytest.mark.system


@pytest.fixture(params=["pypmml", "jpmml"])
def engine(request):
    """Gives each account's outputs, or None where it gets no score."""
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def jpmml():
    tool("java")
    from jpmml_evaluator import JavaError, make_evaluator

    def answer(evaluator, account):
        try:
            found = evaluator.evaluate(account)
        except JavaError as error:
            # It raises these where no attribute matches, and for a value that is not valid.
            if not str(error.className).endswith(
                ("UndefinedResultException", "ValueCheckException")
            ):
                raise
            return None
        return found if any(value is not None for value in found.values()) else None

    def run(text, frame):
        evaluator = make_evaluator(text.encode()).verify()
        return [answer(evaluator, account) for account in frame.to_dicts()]

    return run


@pytest.fixture(scope="module")
def pypmml():
    tool("java")
    from pypmml import Model

    def answer(model, account):
        try:
            found = dict(model.predict(account))
        except Exception as error:
            # What pypmml does where no attribute matches and reasons are asked for.
            if "key not found: None" not in str(error):
                raise
            return None
        found = {name: value for name, value in found.items() if value == value}
        return found if any(value is not None for value in found.values()) else None

    def run(text, frame):
        model = Model.fromString(text)
        return [answer(model, account) for account in frame.to_dicts()]

    yield run
    Model.close()


def as_listed(card, frame):
    """PMML matches a field's categories exactly, as its export says."""
    listed = {f" {each.upper()}  ": each for each in cards.CATEGORIES} | {" ": "", "3.0": "3"}
    texts = {f.name for f in card.fields if f.type == "text"} & set(card.characteristic_names)
    return pl.DataFrame(
        [c.alias("").replace(listed).alias(c.name) if c.name in texts else c for c in frame]
    )


def check_export(engine, card, frame, folder):
    cards.publish(card, folder)
    ours = scores(folder, frame).to_dicts()
    lacks_reasons = any("gets no reason" in note for note in notes(card))
    name = "card_score" if "score" in card.columns else "score"
    for row, theirs in zip(ours, engine(to_pmml(card, "m").decode(), frame), strict=True):
        assert (theirs is not None) == (row["status"] == "scored"), (row, theirs)
        if theirs is None:
            continue
        assert theirs[name] == pytest.approx(row["score"], abs=1e-9)
        assert theirs.get("pd") == (row["pd"] and pytest.approx(row["pd"], rel=1e-9))
        for column in ("bucket", "decision", "segment"):
            assert theirs.get(column) == row[column]
        # pypmml fills spare ranks with the last reason.
        reasons = [code for code in dict.fromkeys(map(theirs.get, REASONS)) if code]
        if reasons or not lacks_reasons:
            assert reasons == [row[column] for column in REASONS if row[column]]


@pytest.mark.parametrize("seed", range(30))
def test_an_exported_card_gives_the_same_answers(engine, tmp_path, seed):
    card, frame = case(seed, segments=seed % 3 == 2, derived=seed >= 16, crosses=seed % 4 == 1)
    card = for_pmml(card, seed)
    check_export(engine, card, as_listed(card, frame.head(80)), tmp_path)


def test_awkward_texts_stay_data(engine, tmp_path):
    check_export(engine, *awkward_card(), tmp_path)


def test_a_built_card_gives_the_same_answers(engine, loans, tmp_path):
    card = tallycard.load(loans).card
    frame = accounts(300, seed=5).select(field.name for field in card.fields)
    check_export(engine, card, frame, tmp_path)


@pytest.mark.parametrize("seed", range(40))
def test_an_imported_document_scores_as_the_engine_scores_it(engine, cli, tmp_path, seed):
    text, frame = pmml.random_document(seed)
    (tmp_path / "card.pmml").write_text(text)
    ran = cli("import", tmp_path / "card.pmml", "--out", tmp_path / "model")
    assert ran.status == 0, ran.err
    theirs = [row and row["score"] for row in engine(text, frame)]
    assert scores(tmp_path / "model", frame)["score"].to_list() == theirs
