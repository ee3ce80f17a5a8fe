"""The CART challenger, against scikit-learn's own pruning and metrics."""

import msgspec
import numpy as np
import pytest
from sklearn import metrics
from sklearn.tree import DecisionTreeClassifier

from tallycard_builder.binning.classes import Intervals
from tallycard_builder.data.columns import NumberColumn, TextColumn
from tallycard_builder.data.samples import Sample
from tallycard_builder.report import challenger_charts
from tallycard_builder.report.templating import fill
from tallycard_builder.spec import ChallengerSpec
from tallycard_builder.validation.challenger import cart
from tallycard_builder.validation.challenger.tree_metrics import challenger

ROWS = 6000


def text(name, codes, categories):
    return TextColumn(name, codes, list(categories), False, [])


def run(columns, bad, card=None, weight=None, **settings):
    """The last third of the rows is the holdout."""
    weight = np.ones(len(bad)) if weight is None else weight
    card = np.full(len(bad), bad.mean()) if card is None else card
    parts = np.split(np.arange(len(bad)), [2 * len(bad) // 3])
    samples = [
        Sample(name, rows, bad[rows], weight[rows], None)
        for name, rows in zip(("development", "holdout"), parts, strict=True)
    ]
    return challenger(columns, samples, [card[rows] for rows in parts], ChallengerSpec(**settings))


def page(figures):
    assert msgspec.json.decode(msgspec.json.encode(figures), type=type(figures)) == figures
    return fill("challenger.html", challenger=figures, challenger_charts=challenger_charts)


@pytest.fixture
def planted():
    """Risk is high where x is 6 or more or missing, and higher still for renters among those."""
    random = np.random.default_rng(1)
    x = np.where(random.random(ROWS) < 0.1, np.nan, random.integers(0, 10, ROWS))
    x[x == 0] = -np.inf
    housing = random.integers(0, 3, ROWS)
    risk = np.where(x < 6, 0.05, np.where(housing == 1, 0.7, 0.3))
    columns = [
        NumberColumn("x", x),
        NumberColumn("noise", random.random(ROWS)),
        text("<i>housing", housing, ["owner", "rents", "with family"]),
    ]
    return columns, random.random(ROWS) < risk, risk


def test_each_subtree_is_the_one_that_scikit_learn_prunes_to():
    random = np.random.default_rng(1)
    table = random.integers(0, 20, (3000, 3))
    bad = random.random(3000) < table[:, 0] * table[:, 1] / 500
    rows = cart.Coded(dict(enumerate(table.T)), bad, random.uniform(0.5, 2, 3000))
    tree = cart.grow(rows, [Intervals(tuple(range(1, 20)), ())] * 3, ChallengerSpec(max_depth=5))
    costs = tree.costs[:-1]
    errors = tree.pruned_errors(tree.counts.errors(tree.pd), costs) / rows.weight.sum()
    assert len(costs) > 10
    for cost, error in zip(costs, errors, strict=True):
        oracle = DecisionTreeClassifier(
            max_depth=5,
            min_samples_leaf=10,
            min_weight_fraction_leaf=0.01,
            ccp_alpha=2 * cost,
            random_state=0,
        ).fit(table, bad, rows.weight)
        pds = oracle.predict_proba(table)[:, 1]
        assert (tree.ccp_alphas > cost).sum() + 1 == oracle.get_n_leaves()
        assert error == pytest.approx(metrics.brier_score_loss(bad, pds, sample_weight=rows.weight))


@pytest.mark.parametrize("seed", range(5))
def test_missing_and_unseen_values_go_where_scikit_learn_sends_them(seed):
    pytest.importorskip("sklearn", "1.8")  # Older trees split missing values differently.
    random = np.random.default_rng(seed)
    table = random.integers(0, 20, (4000, 3))
    table[:2000] -= table[:2000] % 3
    # Class 20 is missing. The last column has none until the tree has grown.
    blank = random.random(table.shape) < 0.15
    blank[:2000, 2] = False
    table[blank] = 20
    bad = random.random(4000) < (table[:, 0] % 20 * table[:, 2] + 9 * table[:, 1]) / 700
    every = cart.Coded(dict(enumerate(table.T)), bad, random.uniform(0.5, 2, 4000))
    rows = every.take(np.arange(4000) < 2000)
    tree = cart.grow(rows, [Intervals(tuple(range(1, 20)), ())] * 3, ChallengerSpec(max_depth=4))
    values = np.where(blank, np.nan, table)
    oracle = DecisionTreeClassifier(max_depth=4, min_samples_leaf=10, min_weight_fraction_leaf=0.01)
    oracle.fit(values[:2000], rows.bad, rows.weight)
    pds = tree.pd[cart.leaves_of(tree.splits, every)]
    assert pds == pytest.approx(oracle.predict_proba(values)[:, 1])


def test_a_planted_tree_is_found_and_measured_as_scikit_learn_measures_it(planted):
    columns, bad, risk = planted
    weight = np.random.default_rng(2).uniform(0.5, 2, ROWS)
    found = run(columns, bad, columns[1].values, weight, prune="one-se")
    assert [leaf.conditions for leaf in found.leaves] == [
        ["x < 6"],
        ["x >= 6 (or missing)", "<i>housing: owner, with family"],
        ["x >= 6 (or missing)", "<i>housing: rents"],
    ]
    assert [each.name for each in found.importance] == ["x", "<i>housing"]
    pds = np.array([leaf.bad_rates[0] for leaf in found.leaves])[np.unique(risk, None, True)[1]]
    held = slice(4000, None)
    truth, weights = bad[held], {"sample_weight": weight[held]}
    side = found.samples[1]
    for own, given in ((side.tree, pds[held]), (side.card, columns[1].values[held])):
        table = metrics.confusion_matrix(truth, given > found.threshold, **weights).ravel()
        counts = [own.approved_goods, own.declined_goods, own.approved_bads, own.declined_bads]
        assert counts == pytest.approx(table)
        assert own.discrimination.auc == pytest.approx(
            metrics.roc_auc_score(truth, given, **weights)
        )
        assert own.squared_error == pytest.approx(metrics.brier_score_loss(truth, given, **weights))
    riskiest = held.start + np.flatnonzero(risk[held] == 0.7)
    rate = np.average(bad[riskiest], weights=weight[riskiest])
    assert found.leaves[2].bad_rates[1] == pytest.approx(rate)
    assert side.tree.lift == pytest.approx(rate / np.average(truth, weights=weight[held]))
    chosen = next(each for each in found.subtrees if each.leaves == 3)
    assert chosen.errors[1] == pytest.approx(side.tree.squared_error)
    assert "the tree leads by" in page(found)
    assert "<i>" not in page(found)


def test_the_holdout_takes_no_part_in_the_tree(planted):
    columns, bad, _ = planted
    first, second = (run(columns, each) for each in (bad, np.r_[bad[:4000], [False] * 2000]))
    assert [(n.conditions, n.bad_rates[0]) for n in first.nodes] == [
        (n.conditions, n.bad_rates[0]) for n in second.nodes
    ]
    assert second.samples[1].tree.discrimination is None
    assert "leads by" not in page(second)


def test_many_categories_of_noise_do_not_fool_the_cross_validation():
    random = np.random.default_rng(1)
    columns = [text(name, random.integers(0, 80, ROWS), map(str, range(80))) for name in "abc"]
    found = run(columns, random.random(ROWS) < 0.3)
    assert len(found.leaves) == 1 < len(found.subtrees)
    assert "no split survived" in page(found)


def test_a_thinned_sample_finds_the_same_tree_and_all_rows_give_its_pds(planted):
    columns, bad, _ = planted
    whole, thinned = (run(columns, bad, prune="one-se", max_rows=n) for n in (50_000, 2000))
    assert (whole.thinned_to, thinned.thinned_to) == (None, pytest.approx(2000, rel=0.05))
    assert thinned.nodes == whole.nodes
    assert thinned.subtrees[0].validated_error == pytest.approx(bad[:4000].var(), rel=0.05)


def test_columns_that_development_lacks_give_a_tree_of_one_leaf():
    late = np.arange(300) >= 200
    columns = [NumberColumn("x", np.where(late, 1, np.nan)), text("y", 1 - late, "a")]
    for given in (columns, []):
        assert "no split survived" in page(run(given, np.arange(300) % 3 == 0))
