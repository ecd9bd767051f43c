"""An agent's source meets a run that has begun, or fails while it runs."""

import os

import pytest

from fusion_sources import SourceError
from sensor_agent import ProtocolError
from sensor_agent.feed import feed
from tests.fusion_sources.reading import opened, saved
from tests.live import center

SWITCHES = [f"it's \\ {n}" for n in range(20)]
TABLE = ",".join(["b", *SWITCHES, "a", "a", "y"]) + "\n"
TABLE += "".join(f"{n % 3},{'on,' * 20}{n},{n * n},{2 * n}\n" for n in range(12))


def piped(text, **options):
    out, into = os.pipe()
    with open(out, "rb"):
        with open(into, "w") as pipe:
            pipe.write(text)
        return opened(f"/dev/fd/{out}", **options)


@pytest.mark.parametrize("taps", [1, 3])
async def test_agent_without_columns_resumes_a_run_that_has_fewer(tmp_path, taps):
    path = saved(tmp_path, TABLE)
    async with center() as c:
        assert await feed(opened(path, columns="b,22,23", taps=taps), c.listen, "a") == 13 - taps
        assert await feed(opened(path, taps=taps), c.listen, "a") == 0
        assert await feed(piped(TABLE, taps=taps), c.listen, "b") == 13 - taps
    assert len(c.estimate().names) == 3 * taps


async def test_agent_takes_a_column_of_the_run_that_it_would_have_left_out(tmp_path):
    path = saved(tmp_path, "a,rare,y\n1,2,3\n" + "4,,6\n" * 20)
    async with center() as c:
        assert await feed(opened(path, columns="a,rare"), c.listen, "a") == 1
        assert await feed(opened(path), c.listen, "a") == 0


async def test_given_or_absent_columns_are_still_refused(tmp_path):
    async with center() as c:
        await feed(opened(saved(tmp_path, "a,y\n1,2\n")), c.listen, "a")
        with pytest.raises(ProtocolError, match="unexpected 'b'"):
            await feed(opened(saved(tmp_path, "a,b,y\n1,2,3\n"), columns="a,b"), c.listen, "b")
        with pytest.raises(ProtocolError, match=r"missing 'a'.*no column 'a'"):
            await feed(opened(saved(tmp_path, "air,y\n1,2\n")), c.listen, "b")


async def test_good_live_rows_before_a_bad_header_reach_the_center():
    async with center() as c:
        with pytest.raises(SourceError, match="line 4 starts a table with other columns"):
            await feed(piped("a,y\n1,2\n3,4\nb,y\n5,6\n"), c.listen, "a")
    assert c.estimate().samples == 2
