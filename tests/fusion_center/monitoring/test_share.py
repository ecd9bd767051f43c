"""The warning that too many recent samples are set aside."""

import numpy as np
import pytest

from fusion_center.monitoring.share import SetAsideShare


def feed(set_aside, step):
    share = SetAsideShare()
    for start in range(0, len(set_aside), step):
        part = set_aside[start : start + step]
        share.add(part, start + len(part))
    return share


@pytest.mark.parametrize("step", [1, 70, 3000])
@pytest.mark.parametrize(("count", "warnings"), [(25, 0), (26, 1), (400, 1)])
def test_a_spell_over_five_per_cent_gets_one_warning(caplog, step, count, warnings):
    set_aside = np.zeros(3000, bool)
    set_aside[1000 : 1000 + count] = True
    share = feed(set_aside, step)
    assert (len(caplog.messages), share.share, share.too_large) == (warnings, 0, False)


@pytest.mark.parametrize("step", [1, 70])
def test_a_later_spell_gets_another(caplog, step):
    share = feed(np.arange(2000) % 1000 >= 950, step)
    assert (len(caplog.messages), share.share, share.too_large) == (2, 0.1, True)


def test_a_few_of_the_first_samples_are_not_too_many(caplog):
    assert not feed(np.arange(99) < 4, 1).too_large
    assert not caplog.messages
