"""`sparse-fusion peer`, as real processes."""

import os
import signal
import subprocess
import sys

import psutil
import pytest

from online_lasso import Settings
from tests.data import write_csv
from tests.peers import (
    assert_equals_center,
    free_endpoints,
    line,
    ring,
    star,
    tables,
    write_network,
)
from tests.processes import eventually, free_endpoint

PAPER = Settings(mode="paper")


def prepare(folder, shape, data):
    write_network(folder / "network.toml", shape([*data]), free_endpoints(data))
    for peer, table in data.items():
        write_csv(folder / f"{peer}.csv", *table)


def start(processes, peer, *arguments, file=None, **options):
    place = "--id", peer, "--network", "network.toml"
    table = file or f"{peer}.csv", "--target", "y"
    return processes.start("peer", *table, *place, "--mode=paper", "--json", *arguments, **options)


@pytest.mark.parametrize("shape", [line, ring, star])
@pytest.mark.slow
def test_peers_print_the_same_lines_and_follow_the_center(processes, tmp_path, shape):
    data = tables({"a": 300, "b": 40, "c": 280, "d": 257})
    prepare(tmp_path, shape, data)
    peers = [start(processes, peer) for peer in data]
    assert len({peer.finish().output for peer in peers}) == 1
    assert_equals_center(peers[0].estimates(), data, PAPER)


@pytest.mark.slow
def test_a_killed_peer_is_named_by_all_and_rejoins_as_if_undisturbed(processes, tmp_path):
    data = tables({"a": 900, "b": 850, "c": 900})
    prepare(tmp_path, line, data)
    # c's samples come through a pipe, which holds the run still until the others have missed a.
    header, *rows = (tmp_path / "c.csv").read_bytes().splitlines(keepends=True)
    publish = free_endpoint()
    a, b = start(processes, "a"), start(processes, "b", "--timeout=2", "--publish", publish)
    c = start(processes, "c", file="-", stdin=subprocess.PIPE)
    c.stdin.write(b"".join([header, *rows[:600]]))
    c.stdin.flush()
    eventually(lambda: len(a.estimates()) > 300)
    a.kill()
    named = [len(peer.log) for peer in (b, c)]
    for peer, start_of_news in zip((b, c), named, strict=True):
        eventually(lambda: "waiting for peer 'a'" in peer.log[start_of_news:])  # noqa: B023
    (watched,) = processes.run("watch", "--publish", publish, "--json", "--count=1").estimates()
    assert watched == b.estimates()[-1]

    again = start(processes, "a")
    c.stdin.write(b"".join(rows[600:]))
    c.stdin.close()
    assert b.finish().output == c.finish().output
    assert_equals_center(b.estimates(), data, PAPER)
    resumed = again.finish().estimates()
    assert 256 <= resumed[0]["t"] <= len(a.estimates())
    assert resumed == b.estimates()[-len(resumed) :]


def test_an_unknown_id_is_refused_and_leaves_no_state(processes, tmp_path):
    prepare(tmp_path, line, tables({"a": 5, "b": 5}))
    refusal = start(processes, "z", file="a.csv").refusal()
    assert "unknown id 'z'" in refusal
    assert "'a', 'b'" in refusal
    assert not (tmp_path / "peer-state").exists()


def test_an_agent_does_not_load_the_peer():
    code = "import sys, sparse_fusion.cli; assert 'sensor_agent.peer' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("lengths", [(300, 40, 280, 257), (120, 100)], ids=["more", "fewer"])
@pytest.mark.slow
def test_three_ranks_follow_the_center_with_any_number_of_files(mpi, tmp_path, lengths):
    data = tables(dict(zip("abcd", lengths, strict=False)))
    files = [tmp_path / peer / "same-name.csv" for peer in data]
    for file, table in zip(files, data.values(), strict=True):
        file.parent.mkdir()
        write_csv(file, *table)
    G, y = data["b"]
    write_csv(files[1], G[:, ::-1], y, [f"g{k}" for k in reversed(range(G.shape[1]))])
    job = mpi(3, *files, "--target=y", "--json").finish()
    assert_equals_center(job.estimates(), data, PAPER)


@pytest.mark.slow
def test_a_bad_file_on_one_rank_ends_all_with_one_line(mpi, tmp_path):
    good = write_csv(tmp_path / "a.csv", *tables({"a": 9})["a"])
    job = mpi(2, good, "absent.csv", "--target=y", "--json")
    assert "absent.csv" in job.refusal()
    assert job.estimates() == []


@pytest.mark.slow
def test_an_exception_in_one_ranks_arithmetic_ends_all(mpi):
    faulty = """
from mpi4py import MPI
from online_lasso.shards.shard import Shard
from sparse_fusion.__main__ import main
if MPI.COMM_WORLD.rank == 1:
    Shard._count = lambda *_: 1 / 0
main()
"""
    assert "ZeroDivisionError" in mpi(2, "--simulate", program=("-c", faulty)).finish(1).log


@pytest.mark.slow
@pytest.mark.parametrize("rank", ["0", "1"], ids=["waiting for the other", "opening its source"])
def test_a_signal_to_one_rank_ends_all(mpi, tmp_path, rank):
    good = write_csv(tmp_path / "a.csv", *tables({"a": 9})["a"])
    os.mkfifo(tmp_path / "pipe")
    job = mpi(2, good, "pipe", "--target=y")
    with (tmp_path / "pipe").open("w"):
        # Rank 1 has opened the pipe, and with this line rank 0 has started too.
        job.logged("using columns")
        ranks = psutil.Process(job.pid).children(recursive=True)
        (victim,) = [process for process in ranks if process.environ().get("PMI_RANK") == rank]
        victim.send_signal(signal.SIGINT)
        assert "stopped by a signal" in job.refusal()


@pytest.mark.slow
def test_a_small_standard_input_works_under_mpich_with_a_warning(mpi, tmp_path):
    data = tables({"a": 50})
    with write_csv(tmp_path / "a.csv", *data["a"]).open() as table:
        job = mpi(2, "-", "--target=y", "--json", stdin=table).finish()
    assert_equals_center(job.estimates(), data, PAPER)
    assert job.log.count("named pipe") == 1


@pytest.mark.slow
def test_a_named_pipe_takes_more_than_mpich_passes_on(mpi, tmp_path):
    data = tables({"a": 1000})
    table = write_csv(tmp_path / "a.csv", *data["a"]).read_bytes()
    assert len(table) > 2**16
    os.mkfifo(tmp_path / "pipe")
    job = mpi(1, "pipe", "--target=y", "--json")
    (tmp_path / "pipe").write_bytes(table)
    assert_equals_center(job.finish().estimates(), data, PAPER)
