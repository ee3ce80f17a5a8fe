"""A champion and a challenger side by side, from the log of a real service."""

import polars as pl
import pytest
from statsmodels.stats.proportion import confint_proportions_2indep

import tallycard
from tallycard_builder import build
from tests.support.data import SPEC, accounts
from tests.support.server import serving


def test_each_side_is_judged_by_the_decisions_that_it_gave(
    own_loans, figures, saved, cli, tmp_path
):
    loose = SPEC | {"policy": {"approval_rate": 0.9}}
    build(loose, accounts(), out=own_loans, report=False, hold=True)
    tallycard.promote(own_loans, 2, role="challenger", share=0.4)
    book, log, answers = accounts(700, seed=5), tmp_path / "log", []
    with serving(own_loans, "--decision-log", log) as server:
        for row in [*book.to_dicts(), *book.head(20).to_dicts()]:
            body = {"id": row.pop("account"), "features": row}
            answers.append(server.post("/v1/models/loans/score", json=body).json())
        # Neither of these was assigned by its id, so neither is of the trial.
        server.post("/v1/models/loans/versions/2/score", json=body | {"id": "pinned"})
        server.bulk(book.write_csv())
    served = book.with_columns(pl.DataFrame(answers[:700]).select("version", "decision"))
    outcomes = ("--outcomes", saved(book.select("account", "bad").head(650), "outcomes.csv"))

    [trial] = figures("monitor", own_loans, log, *outcomes)["trials"]
    counts = []
    for role, version in (("challenger", 2), ("champion", 1)):
        side, own = trial[role], served.filter(version=version)
        judged = served.head(650).filter(version=version, decision="approve")
        assert (side["versions"], side["accounts"]) == ([version], own.height)
        approved = (own["decision"] == "approve").mean()
        assert side["approval_rate"]["value"] == pytest.approx(approved)
        counts += [judged["bad"].sum(), judged.height]
        assert [side["bads"], side["outcomes"]] == counts[-2:]
    gap = trial["bad_rate_difference"]
    interval = confint_proportions_2indep(*counts, method="newcomb")
    assert (gap["low"], gap["high"]) == pytest.approx(interval, abs=1e-4)
    assert trial["approval_difference"]["low"] > 0
    assert figures("monitor", own_loans / "2", log, *outcomes)["trials"] == [trial]

    [unknown] = figures("monitor", own_loans, log)["trials"]
    assert (unknown["bad_rate_difference"], unknown["champion"]["bad_rate"]) == (None, None)
    assert figures("monitor", own_loans, book)["trials"] == []
    ran = cli("monitor", own_loans, log, *outcomes, "--out", tmp_path / "page.html")
    assert "Version 2 was on trial" in ran.out
    assert "beyond chance" in (tmp_path / "page.html").read_text()
