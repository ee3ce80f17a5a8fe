"""Comparing a draft with its first card, under the policy that it has now."""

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
