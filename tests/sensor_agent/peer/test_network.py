import random

import pytest

from sensor_agent.peer.network import Network
from tests.peers import line, ring

PEERS = '[peers]\na = "tcp://127.0.0.1:1"\nb = "tcp://127.0.0.1:2"\n'


def connect(ids, links):
    return Network.connect({peer: f"ipc://{peer}" for peer in ids}, links)


def test_the_root_of_a_line_is_its_middle():
    parents = connect("abcde", line("abcde")).parents
    assert parents == {"c": None, "b": "c", "d": "c", "a": "b", "e": "d"}


def test_the_root_of_a_grid_is_its_middle():
    rows = [[f"{i},{j}" for j in range(31)] for i in range(31)]
    links = [link for ids in (*rows, *zip(*rows, strict=True)) for link in line(ids)]
    assert connect([peer for row in rows for peer in row], links).parents["15,15"] is None


def test_the_tree_uses_only_links_however_the_file_orders_them():
    ids, shuffle = [*"abcdefgh"], random.Random(0)
    links = [*ring(ids), ("a", "e"), ("c", "g")]
    network = connect(ids, links)
    branches = [{child, parent} for child, parent in network.parents.items() if parent]
    assert len(branches) == 7
    assert all(branch in map(set, links) for branch in branches)
    for _ in range(20):
        turned = [shuffle.sample(link, 2) for link in shuffle.sample(links, len(links))]
        assert connect(shuffle.sample(ids, 8), turned).digest() == network.digest()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"links = []\n{PEERS}", "not connected: no path leads from 'a' to 'b'"),
        (f'links = [["a", "z"]]\n{PEERS}', "unknown id 'z'"),
        (f'links = [["a", "a"]]\n{PEERS}', "joins 'a' to itself"),
        (f'links = [["a", "b", "a"]]\n{PEERS}', "not a network file"),
        (f'{PEERS}links = [["a", "b"]]', "below that a table"),
        ('[peers]\na = "localhost:1"', "is not an endpoint"),
        ('[peers]\na = "tcp://*:1"', "give host and port"),
        (PEERS.replace(":2", ":1"), "'a' and 'b' share"),
        ("links = [", "not TOML"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    (tmp_path / "net.toml").write_text(text)
    with pytest.raises(ValueError, match=rf"net\.toml.*{cause}"):
        Network.load(tmp_path / "net.toml")
