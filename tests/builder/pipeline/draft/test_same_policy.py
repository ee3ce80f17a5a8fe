"""Comparing a draft with its first card, under the policy that it has now."""

import pytest

from tallycard_builder import Draft
from tests.support.data import accounts

SPEC = {"data": {"target": "bad", "id": "account"}}


def test_the_swaps_are_those_of_a_draft_that_had_the_policy_from_the_start():
    frame, policy = accounts(2000), {"policy": {"approval_rate": 0.6}}
    late, early = Draft(SPEC, frame), Draft(SPEC | policy, frame)
    late.update(policy)
    assert late.compare().swapped_in is None
    assert late.compare(same_policy=True).swapped_in.rows == 0
    for draft in (late, early):
        draft.drop("arrears")
    assert late.compare(same_policy=True) == early.compare()
    assert early.compare().swapped_in.rows > 0


@pytest.mark.parametrize("segments", [{}, {"renting": "housing = 'rents'", "others": "TRUE"}])
def test_the_automatic_card_is_of_todays_settings_whatever_the_draft_opened_with(segments):
    frame, spec = accounts(3000), SPEC | {"segments": segments}
    by_hand = {
        "selection": {"only": ["utilization", "income"]},
        "characteristics": {"utilization": {"cuts": [0.5]}},
    }
    draft = Draft(spec | by_hand, frame)
    assert draft.compare(automatic=True).before == Draft(spec, frame).headline
    later = {"data": SPEC["data"] | {"exclude": ["arrears"]}, "policy": {"approval_rate": 0.6}}
    draft.update(later)
    against = draft.compare(automatic=True)
    assert against.before == Draft(spec | later, frame).headline
    assert against.after == draft.headline != against.before


def test_the_first_card_is_the_automatic_one_until_a_setting_changes():
    draft = Draft(SPEC, accounts(2000))
    draft.set_cuts("income", [3000])
    draft.drop("housing")
    draft.update({"policy": {"cutoff": 540}})
    assert draft.first_card_is_automatic
    draft.update({"data": {"exclude": ["arrears"]}})
    assert not draft.first_card_is_automatic
