"""The table of `bench switches` keeps up with the code and the tests."""

import pytest

from tests.support.switches import SWITCHES


def test_every_switch_has_its_target_and_one_test():
    for switch in SWITCHES:
        with pytest.MonkeyPatch.context() as patch:
            switch.apply(patch)
    assert [switch.name for switch in SWITCHES if switch.test and len(switch.tests()) != 1] == []
