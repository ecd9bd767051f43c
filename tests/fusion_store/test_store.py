"""What every back end promises."""

from contextlib import closing, contextmanager

import numpy as np
import pytest

from fusion_store import snapshot
from fusion_store.errors import StateError
from fusion_store.store import Snapshot, Store

NAMES = "", "a", "A", "../x", "a/b", "*", "%", '"; DROP TABLE log', "nul\0", "Ünï?"


@contextmanager
def writing(place):
    with closing(Store(place, {"made": "first"})) as store:
        list(store.records())
        store.start_writing()
        yield store


def read(place):
    """The summary, the models and the records."""
    with closing(Store(place, {})) as store, store.reading():
        models = {
            name: (summary, np.asarray(arrays["x"]).tolist())
            for name, (summary, arrays) in store.models()
        }
        return store.snapshot().summary, models, list(store.records())


def model(value):
    return Snapshot({"t": value}, {"x": np.full(3, value)})


def test_identity_and_records_come_back(place):
    records = [bytes([index]) * index for index in range(150)]
    with writing(place) as store:
        for record in records:
            store.append(record)
    with closing(Store(place, {"made": "later"})) as store:
        assert store.identity == {"made": "first"}
    assert read(place) == (None, {}, records)


def test_snapshot_replaces_the_log_and_only_the_models_given(place):
    with writing(place) as store:
        store.replace_snapshot(1, {}, [(name, model(1)) for name in NAMES])
        store.append(b"covered")
        store.replace_snapshot(2, {}, [("a", model(2)), ("*", None), ("never there", None)])
        store.append(b"later")
    expected = {name: ({"t": 1}, [1] * 3) for name in NAMES if name != "*"}
    assert read(place) == (2, expected | {"a": ({"t": 2}, [2] * 3)}, [b"later"])


def test_models_are_saved_a_few_at_a_time_while_the_log_goes_on(place):
    with writing(place) as store:
        store.replace_snapshot("shared", {})
        for record in b"1", b"2", b"3":
            store.append(record)
        store.save_models([("a", model(1))])
        assert (store.first, store.last, list(store.records())) == (1, 3, [b"1", b"2", b"3"])
        store.save_models([("b", model(2))], drop_through=2)
        store.append(b"4")
        assert (store.first, store.last, list(store.records())) == (3, 4, [b"3", b"4"])
    models = {"a": ({"t": 1}, [1] * 3), "b": ({"t": 2}, [2] * 3)}
    assert read(place) == ("shared", models, [b"3", b"4"])


@pytest.mark.parametrize("piece", [16, 64, 4096])
def test_arrays_come_back_across_the_ends_of_pieces(place, monkeypatch, piece):
    monkeypatch.setattr(snapshot, "_PIECE", piece)
    arrays = {
        "scalar": np.array(True),
        "empty": np.zeros((0, 3)),
        "turned": np.arange(60.0).reshape(6, 10).T,
        "complex": np.arange(9) * 1j,
        "text": np.array(["a", "bc"]),
    }
    with writing(place) as store:
        store.replace_snapshot(None, arrays)
    with closing(Store(place, {})) as store:
        for name, stored in reversed(store.snapshot().arrays.items()):
            np.testing.assert_array_equal(np.asarray(stored), arrays[name], strict=True)


def test_snapshot_that_breaks_off_changes_nothing(place):
    def models():
        yield "a", model(2)
        raise MemoryError

    with writing(place) as store:
        store.replace_snapshot(1, {}, [("a", model(1))])
        store.append(b"first")
        with pytest.raises(MemoryError):
            store.replace_snapshot(2, {}, models())
        store.append(b"second")
    assert read(place) == (1, {"a": ({"t": 1}, [1] * 3)}, [b"first", b"second"])


@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        ("DELETE FROM log WHERE id = 1", "record 1 is missing"),
        ("UPDATE log SET crc = 0", "record 1 is missing or altered"),
        ("DELETE FROM parts WHERE name = 'manifest/\"a\"'", "a model is missing"),
        ("UPDATE parts SET crc = 0 WHERE name = 'arrays/\"a\"'", "missing or altered"),
        ("DROP TABLE log", "damaged"),
    ],
)
def test_damage_is_refused(place, harm, cause):
    with writing(place) as store:
        store.replace_snapshot(1, {}, [("a", model(1))])
        store.append(b"first")
        store.append(b"second")
        store.backend.journal.execute(harm)
    with pytest.raises(StateError, match=cause):
        read(place)


def test_state_has_one_writer_at_a_time(place):
    with writing(place), pytest.raises(StateError, match="in use by another center"):
        Store(place, {})
    assert read(place) == (None, {}, [])


def test_only_a_new_and_empty_state_is_discarded(place):
    with writing(place) as store:
        store.discard_if_new()
    for made in "second", "third":
        with closing(Store(place, {"made": made})) as store:
            assert store.identity == {"made": "second"}
            list(store.records())
            store.start_writing()
            store.append(b"record")
            store.discard_if_new()
