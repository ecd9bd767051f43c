"""Whatever is killed or cut, and whenever, a run ends as if undisturbed."""

from functools import cache

import pytest

from online_lasso import Settings
from sensor_agent.peer import member
from tests.peers import assert_equals_center, line, star, tables
from tests.sensor_agent.peer.world import World

DATA = tables({"a": 40, "b": 12, "c": 32, "d": 39, "e": 25}, k=4)


@pytest.fixture(autouse=True)
def frequent_checkpoints(monkeypatch):
    monkeypatch.setattr(member, "CHECKPOINT_EVERY", 8)


def make_world(seed, shape, mode, folder=None):
    return World(seed, shape([*DATA]), DATA, Settings(mode=mode, forgetting=0.95), folder)


@cache
def undisturbed(shape, mode):
    world = make_world(0, shape, mode)
    world.run()
    return world.hosts["a"].shown


def assert_undisturbed(world, shape, mode):
    expected = undisturbed(shape, mode)
    for host in world.hosts.values():
        assert all(estimate == expected[estimate["t"] - 1] for estimate in host.shown)
        assert {estimate["t"] for estimate in host.shown} == set(range(1, 41))
        assert host.shown[-1]["t"] == 40


def test_the_undisturbed_run_is_the_centers():
    settings = Settings(mode="paper", forgetting=0.95)
    assert_equals_center(undisturbed(line, "paper"), DATA, settings)


@pytest.mark.parametrize("seed", range(12))
def test_kills_and_broken_links_change_nothing(tmp_path, seed):
    shape, mode = (line, star)[seed % 2], ("paper", "paper", "auto")[seed % 3]
    world, faults = make_world(seed, shape, mode, tmp_path), []

    def disturb(host):
        chance = world.random.random()
        if chance < 0.01 and len(faults) < 25:
            faults.append(host)
            if chance < 0.007 or host.member.finished:
                host.fuse = world.random.randrange(4)
            else:
                world.connect(host.config.id)

    world.run(disturb)
    assert len(faults) >= 3
    assert_undisturbed(world, shape, mode)


@pytest.mark.parametrize("seed", range(20))
def test_kills_at_the_very_end_leave_nobody_waiting(tmp_path, seed):
    world = make_world(seed, line, "paper", tmp_path)
    victims = set(world.random.sample([*DATA], 1 + seed % 3))

    def disturb(host):
        if host.config.id in victims and host.member.shard.tally.t == 40:
            victims.remove(host.config.id)
            host.fuse = world.random.randrange(5)

    world.run(disturb)
    assert not victims
    assert_undisturbed(world, line, "paper")


def test_all_peers_count_what_one_sets_aside_whatever_is_killed(tmp_path, caplog):
    data = tables({"a": 150, "b": 150, "c": 150}, k=4)
    data["b"][1][[60, 100]] = -9999
    calm, world = (World(0, line("abc"), data, Settings(), folder) for folder in (None, tmp_path))
    calm.run()
    expected, kills = calm.hosts["a"].shown, []

    def disturb(host):
        if world.random.random() < 0.003 and len(kills) < 10:
            kills.append(host)
            host.fuse = 1

    world.run(disturb)
    assert len(kills) >= 3
    assert [expected[t - 1]["set_aside"] for t in (60, 61, 150)] == [0, 1, 2]
    assert expected[-1]["noise"] < 0.6
    for host in world.hosts.values():
        assert all(estimate == expected[estimate["t"] - 1] for estimate in host.shown)
    assert "peer 'b': 1 of its 61 samples set aside (1 wild y)" in caplog.messages
