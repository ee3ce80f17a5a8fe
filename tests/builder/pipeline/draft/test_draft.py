"""What each edit of a draft does, and what a draft shows."""

import numpy as np
import polars as pl
import pytest
from sklearn.metrics import roc_auc_score

from tallycard import DataError, SpecError, TallycardError
from tallycard_builder import Draft, build
from tallycard_builder.data.split import holdout
from tallycard_builder.pipeline.draft import current
from tests.support.data import SPEC, accounts

FRAME = accounts().with_columns(
    noise=np.random.default_rng(0).normal(size=4000).round(2),
    opened=pl.Series(["2020-01-15", "2020-02-15"] * 2000),
)
DATED = SPEC | {"data": SPEC["data"] | {"date": "opened"}}
HELD = pl.Series(holdout(FRAME["bad"].to_numpy() == 1, None, 0.3, 1))
DEVELOPMENT = FRAME.filter(~HELD)


@pytest.fixture
def draft():
    return Draft(DATED, FRAME, who="analyst")


@pytest.fixture(scope="module")
def unedited():
    return Draft(DATED, FRAME)


def cuts(draft, name):
    return draft.bins(name).filter(kind="interval")["high"].drop_nulls().to_list()


def candidate(draft, name):
    return draft.candidates().row(by_predicate=pl.col("name") == name, named=True)


def gini(scores):
    return 200 * roc_auc_score(DEVELOPMENT["bad"], -scores["score"]) - 100


def test_an_edit_says_what_it_did_to_the_points_the_gini_and_the_approvals(draft):
    before = draft.model.score_table(DEVELOPMENT)
    edit = draft.set_cuts("Utilization", np.array([0.25, 0.5]), why="Policy bands")
    after = draft.model.score_table(DEVELOPMENT)
    assert (edit.who, edit.why) == ("analyst", "Policy bands")
    assert edit.effect.gain.gini == pytest.approx(gini(after) - gini(before))
    assert edit.effect.gain.interval[1] < 0
    was, now = (scores["decision"] == "approve" for scores in (before, after))
    assert edit.effect.after.approval_rate == pytest.approx(now.mean())
    assert edit.effect.swapped_in.rows == (now & ~was).sum()
    assert edit.effect.swapped_out.bad_rate == pytest.approx(
        DEVELOPMENT.filter(was & ~now)["bad"].mean()
    )
    new = [p.after for p in edit.points if p.characteristic == "utilization" and p.before is None]
    assert new == draft.bins("utilization")["points"].to_list()[:3]
    assert draft.compare() == edit.effect == draft.compare(build(DATED, FRAME))


def test_edits_do_not_read_the_data_again(draft, monkeypatch):
    monkeypatch.delattr(current, "read_accounts")
    draft.split("income")
    draft.add("noise")
    draft.drop("housing")
    draft.update({"policy": {"approval_rate": 0.7}, "binning": {"max_bins": 3}})
    assert draft.headline.approval_rate == pytest.approx(0.7, abs=0.03)
    assert len(cuts(draft, "utilization")) == 2
    assert len(cuts(draft, "income")) > 2, "a person's bins stay"


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda d: d.set_cuts("utilization", [0.5, 7]), "leave a bin empty"),
        (lambda d: d.set_cuts("utilization", []), "every account the same points"),
        (lambda d: d.set_cuts("noise", [0, 70]), "leave a bin empty"),
        (lambda d: d.set_cuts("utilization", [0.5, 0.2]), "must rise"),
        (lambda d: d.set_cuts("utilization", [float("nan")]), "finite"),
        (lambda d: d.set_cuts("utilization", "25"), "list of numbers"),
        (lambda d: d.set_cuts("utilisation", [0.5]), 'Did you mean "utilization"'),
        (lambda d: d.set_cuts("housing", [1]), "holds categories"),
        (lambda d: d.set_groups("housing", [["owner"], ["rents"]]), 'leave out "with family"'),
        (lambda d: d.set_groups("housing", ["owner", "rents"]), "groups"),
        (lambda d: d.set_groups("housing", None), "Give the groups"),
        (lambda d: d.set_trend("income", None), "Give a trend"),
        (lambda d: d.join("income", "missing", np.array([0, 1])), "has no bin"),
        (
            lambda d: d.update({"characteristics": {"noise": {"reasons": {"-9": {"code": "R"}}}}}),
            'reason for "-9"',
        ),
        (lambda d: d.move("housing", "renter"), 'Did you mean "rents"'),
        (lambda d: d.merge("utilization", 0, 2), "not neighbours"),
        (lambda d: d.merge("utilization", 0, 99), "no bin 99"),
        (lambda d: d.join("income", 0, 1), "ordinary bin"),
        (lambda d: d.set_trend("income", "up"), "must be one of"),
        (lambda d: d.split("income", 3000, segment="young"), "no segment"),
        (lambda d: d.split("income", 3001, why=3), "why must be text"),
        (lambda d: d.add("bad"), "is the target"),
        (lambda d: d.add("income"), "already in the card"),
        (lambda d: d.add("wealth"), "no candidate"),
        (lambda d: d.drop("noise"), "not in the card"),
        (lambda d: d.update({"policy": {"cutof": 500}}), 'Did you mean "cutoff"'),
        (lambda d: d.update({"policy": {"cutof": None}}), 'Did you mean "cutoff"'),
        (lambda d: d.update({"policy": {"cutoff": 5000}}), "No account can meet"),
        (lambda d: d.update({"policy": 5}), "table of keys"),
        (lambda d: d.update({"derive": {"twice": "2 * wealth"}}), "wealth"),
        (lambda d: d.undo(), "no edit to undo"),
        (lambda d: d.redo(), "no edit to redo"),
        (lambda d: d.note(1, "Why"), "no edit 1"),
    ],
)
def test_an_impossible_edit_gives_its_cause_and_changes_nothing(edit, cause, unedited):
    draft = unedited
    before = draft.card, draft.spec
    with pytest.raises(TallycardError, match=cause):
        edit(draft)
    assert (draft.card, draft.spec, draft.revision) == (*before, 0)


def test_every_edit_of_a_crosss_bins_says_how_to_change_its_bands():
    draft = Draft(SPEC | {"crosses": {"both": {"of": ["utilization", "housing"]}}}, FRAME)
    for edit, *more in ((draft.split,), (draft.set_cuts, [1]), (draft.move, "rents")):
        with pytest.raises(SpecError, match=r"is a cross.*crosses\.both"):
            edit("both", *more)


def test_the_suggested_split_is_the_best_that_a_search_finds(draft):
    draft.drop("utilization")
    draft.set_cuts("utilization", [])
    values, bad = DEVELOPMENT["utilization"].to_numpy(), DEVELOPMENT["bad"].to_numpy()

    def log_likelihood(outcomes):
        rate = outcomes.mean()
        return len(outcomes) * (rate * np.log(rate) + (1 - rate) * np.log(1 - rate))

    edges = draft.fine_classes("utilization")["high"].drop_nulls().to_list()[5:-5]
    gains = {e: log_likelihood(bad[values < e]) + log_likelihood(bad[values >= e]) for e in edges}
    [best] = draft.suggest_splits("utilization")
    assert best.at == max(gains, key=gains.get)
    assert best.statistic == pytest.approx(2 * (gains[best.at] - log_likelihood(bad)))
    draft.split("utilization")
    assert cuts(draft, "utilization") == [best.at]


def test_some_cuts_are_kept_and_the_rest_found_and_automatic_takes_them_back(draft):
    automatic = draft.card
    draft.set_cuts("income", [3333], find_rest=True)
    assert 3333 in cuts(draft, "income")
    assert len(cuts(draft, "income")) > 2
    assert draft.bins("income").filter(kind="interval")["bad_rate"].is_sorted(descending=True)
    draft.join("income", "missing", 0)
    table = draft.bins("income")
    assert (table["joins"][-1], table["points"][-1]) == (0, table["points"][0])
    assert candidate(draft, "income")["set_by_hand"]
    draft.automatic("income")
    assert draft.card == automatic
    assert not candidate(draft, "income")["set_by_hand"]


def test_a_trend_that_a_person_set_holds_new_cuts_and_one_that_was_seen_does_not(draft):
    zigzag = [0.3, 0.31, 0.32, 0.33, 0.34]
    draft.set_cuts("utilization", zigzag)
    assert not draft.bins("utilization")["points"][:-1].is_sorted(descending=True)
    draft.set_trend("utilization", "rising")
    draft.split("utilization", 0.35)
    assert cuts(draft, "utilization") == [*zigzag, 0.35]
    assert draft.bins("utilization")["points"][:-1].is_sorted(descending=True)


def test_a_candidates_gain_is_close_to_what_adding_it_gives(draft):
    automatic = draft.card
    draft.drop("arrears")
    expected = candidate(draft, "arrears")
    assert (expected["in_card"], expected["why"]) == (False, "was taken out by hand")
    assert expected["p_value"] < 1e-6 < candidate(draft, "noise")["p_value"]
    assert draft.add("arrears").effect.gain.gini == pytest.approx(expected["gini_gain"], abs=0.4)
    assert sorted(map(repr, draft.card.segments[0].characteristics)) == sorted(
        map(repr, automatic.segments[0].characteristics)
    )


def test_bins_over_time_and_the_strategy_are_counted_in_development(draft):
    draft.set_cuts("utilization", [0.4])
    cell = draft.bins_over_time("utilization").filter(period="2020-02", bin=1).row(0, named=True)
    rows = DEVELOPMENT.filter(pl.col("utilization") >= 0.4, opened="2020-02-15")
    assert (cell["rows"], cell["bad_rate"]) == (rows.height, pytest.approx(rows["bad"].mean()))
    assert cell["bad_rate_low"] < cell["bad_rate"] < cell["bad_rate_high"]
    row = draft.strategy().row(20, named=True)
    approved = draft.model.score_table(DEVELOPMENT)["score"] >= row["cutoff"]
    assert row["approval_rate"] == pytest.approx(approved.mean())
    assert row["bad_rate"] == pytest.approx(DEVELOPMENT.filter(approved)["bad"].mean())


def test_nothing_that_a_draft_shows_depends_on_the_holdouts_outcomes_until_it_is_asked_for():
    spec = SPEC | {"split": {"column": "sample"}, "acknowledge": {"trend_breaks": "Known."}}
    frame = FRAME.drop("opened").with_columns(
        sample=HELD.replace_strict({True: "test", False: "train"}),
        sex=pl.Series(["f", "m"] * 2000),
    )
    spec["data"] = spec["data"] | {"protected": "sex"}
    flipped = frame.with_columns(bad=pl.when(HELD).then(1 - pl.col("bad")).otherwise("bad"))
    shown = []
    for draft in (drafts := [Draft(spec, frame), Draft(spec, flipped)]):
        edit = draft.split("income")
        results = {k: getattr(draft.results, k) for k in draft.results.__struct_fields__}
        frames = [draft.candidates(), draft.bins("income"), draft.strategy()]
        figures = (draft.gini, draft.compare(), draft.cross_validate(3), edit.effect)
        shown.append((results | {"data": None}, [f.rows() for f in frames], figures))
        assert not {"no_holdout", "unused_acknowledgement"} & {f.code for f in draft.findings}
    assert shown[0] == shown[1]
    honest, broken = (draft.holdout()["gini"][1] for draft in drafts)
    assert honest == pytest.approx(-broken)
    assert "red_gini" in {finding.code for finding in draft.findings}
    assert list(draft.gini) == ["development", "holdout"]
    draft.undo()
    assert list(draft.gini) == ["development"]
    assert len(draft.holdout_views) == 1


def test_cross_validation_sees_through_bins_that_only_fit_the_noise(draft):
    before = draft.gini["development"], draft.cross_validate().gini
    draft.update({"binning": {"shrinkage": 0}})
    draft.set_cuts("noise", np.arange(-1.5, 1.5, 0.06).round(2))
    draft.add("noise")
    assert draft.gini["development"] > before[0]
    assert draft.cross_validate().gini < before[1]


def test_a_saved_draft_reopens_with_its_notes_and_all_that_can_be_undone_and_redone(tmp_path):
    (folder := tmp_path / "project").mkdir()
    FRAME.write_parquet(folder / "accounts.parquet")
    draft = Draft(DATED, folder / "accounts.parquet")
    cards = [draft.card]
    for name in ("income", "utilization"):
        draft.merge(name, 0, 1)
        cards.append(draft.card)
    draft.undo()
    draft.note(1, "Too thin")
    draft.save(folder / "draft.json")
    reopened = Draft.open(folder / "draft.json")
    assert (reopened.card, reopened.revision) == (cards[1], draft.revision)
    reopened.redo()
    assert (reopened.card, reopened.edits()["why"].to_list()) == (cards[2], ["Too thin", None])
    reopened.undo()
    reopened.undo()
    assert reopened.card == cards[0]

    FRAME.head(3000).write_parquet(folder / "accounts.parquet")
    with pytest.raises(DataError, match="made from other data"):
        Draft.open(folder / "draft.json")
    with pytest.raises(DataError, match="has changed"):
        draft.update({"derive": {"twice": "2 * income"}})
    (folder / "draft.json").write_text('{"format": 1, "steps": [')
    with pytest.raises(SpecError, match="damaged"):
        Draft.open(folder / "draft.json")


def test_new_segments_choose_afresh_and_an_edit_of_one_leaves_the_others(draft):
    draft.set_cuts("utilization", [0.3, 0.6])
    draft.merge("housing", 0, 1)
    draft.update({"segmentation": {"by": "housing"}})
    with pytest.raises(SpecError, match="give segment="):
        draft.bins("utilization")
    draft.split("utilization", 0.45, segment="rents")
    sizes = {name: draft.bins("utilization", segment=name).height for name in draft.segments}
    assert sizes == {"owner": 4, "rents": 5, "with family": 4}
    draft.update({"characteristics": {"utilization": {"reason": {"code": "R1"}}}})
    assert set(draft.bins("utilization", segment="owner")["reason_code"]) == {"R1"}
    assert draft.compare().before == Draft(DATED, FRAME).headline


def test_a_draft_is_compared_with_a_card_that_reads_a_column_it_now_excludes(tmp_path):
    FRAME.write_csv(tmp_path / "accounts.csv", separator=";", decimal_comma=True)
    draft = Draft(DATED, tmp_path / "accounts.csv")
    live = draft.model
    edit = draft.update({"data": {"exclude": ["utilization"]}})
    assert 'removed "utilization"' in edit.changes
    assert draft.compare(live) == edit.effect
