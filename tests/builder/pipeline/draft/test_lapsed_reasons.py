"""A reason that names a bin by its label lasts as long as that bin."""

from tallycard_builder import Draft
from tests.support.data import SPEC, accounts


def test_moving_a_cut_removes_only_the_reasons_of_the_bins_that_go():
    reasons = {"x < 2000": {"text": "Under 2,000"}, "2000 <= x < 3000": {"text": "Under 3,000"}}
    income = {"cuts": [2000, 3000], "reasons": reasons | {"missing": {"text": "Not given"}}}
    draft = Draft(SPEC | {"characteristics": {"income": income}}, accounts(2000))
    edit = draft.set_cuts("income", [2000, 3500])
    assert edit.what.endswith('which removed the reason for "2000 <= x < 3000"')
    assert list(draft.spec["characteristics"]["income"]["reasons"]) == ["x < 2000", "missing"]
    draft.undo()
    assert "Under 3,000" in draft.bins("income")["reason_text"]
    draft.automatic("income")
    assert list(draft.spec["characteristics"]["income"]["reasons"]) == ["missing"]
