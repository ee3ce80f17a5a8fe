"""The fuzzer's targets, on their seeds and on each input that has found a fault."""

import pytest

from tests.fuzz import targets

FINDS = [
    (targets.dates, b"306:00:006:00:00"),
]


def test_the_seeds_hold():
    for target, seeds in targets.seeds().items():
        for seed in seeds:
            target(seed)


@pytest.mark.parametrize(("target", "data"), FINDS)
def test_a_find_stays_mended(target, data):
    target(data)
