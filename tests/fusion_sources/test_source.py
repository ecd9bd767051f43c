"""What all sources share: the batch, and how a message names a setting."""

import pickle
import re
from pathlib import Path

import numpy as np
import typer.main

import fusion_sources
from fusion_sources import Batch
from fusion_sources.flags import flag
from fusion_sources.source import skip
from sparse_fusion.cli import app

TEXTS = {
    path: path.read_text("utf-8") for path in Path(fusion_sources.__file__).parent.rglob("*.py")
}


def test_no_flag_is_spelt_in_the_sources():
    spelt = {path.name: re.findall(r"--[a-z{][\w-]*", text) for path, text in TEXTS.items()}
    assert {name: flags for name, flags in spelt.items() if flags} == {}


def test_every_setting_that_a_message_names_has_its_flag():
    commands = typer.main.get_command(app).commands.values()
    known = {name for command in commands for option in command.params for name in option.opts}
    named = {name for text in TEXTS.values() for name in re.findall(r"flag\(\W(\w+)", text)}
    assert "max_age" in named
    assert set(map(flag, named)) <= known


def test_a_batch_is_a_pair_with_further_attributes():
    G, y = np.eye(3), np.arange(3.0)
    assert Batch(G, y).weight is Batch(g=G, y=y).sensor is None
    batch = pickle.loads(pickle.dumps(Batch(G, y, y + 1, np.array(["a", "b", "c"]))))
    assert [part.tolist() for part in batch] == [G.tolist(), [0, 1, 2]]
    _, _, (rest,) = skip(iter([batch]), 1, False)
    assert (rest.y.tolist(), rest.weight.tolist()) == ([1, 2], [2, 3])
    assert rest.sensor.tolist() == ["b", "c"]
