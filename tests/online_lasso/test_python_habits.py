"""Models as Python users handle them: frames, masks, attributes, reprs and pickles."""

import copy
import io
import json
import pickle
from collections import deque, namedtuple
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from online_lasso import RLS, OnlineLasso, RecursiveLasso, SequentialLasso

NAMES = ("wind", "rain", "sun")
G = np.random.default_rng(0).standard_normal((60, 3))
Y = 3 * G[:, 0] + 5
ESTIMATORS = [OnlineLasso, OnlineLasso.paper, RLS, SequentialLasso, RecursiveLasso]


def columns(rows, order=NAMES):
    return {name: rows[:, NAMES.index(name)] for name in order}


def records(data):
    return pd.DataFrame(data).to_dict("records")


TABLES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "arrow": pa.table,
    "dict": dict,
    "dicts": records,
    "series": lambda data: [row for _, row in pd.DataFrame(data).iterrows()],
    "structured": lambda data: pd.DataFrame(data).to_records(index=False),
    "namedtuples": lambda data: list(pd.DataFrame(data).itertuples(index=False)),
}
ROWS = {
    "dict": dict,
    "series": pd.Series,
    "namedtuple": lambda row: namedtuple("Row", row)(**row),
    "frame of one row": lambda row: pl.DataFrame([row]),
}


def fitted(rows, y=Y, make=OnlineLasso):
    model = make(3)
    model.update_many(rows, y)
    return model


def assert_same(model, other):
    np.testing.assert_equal((model.t, model.coef_), (other.t, other.coef_))


class TestNames:
    @pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
    def test_a_table_in_another_order_is_matched_by_name(self, table):
        model = fitted(table(columns(G[:30])), Y[:30])
        model.update_many(table(columns(G[30:], NAMES[::-1])), Y[30:])
        assert model.names_ == NAMES
        assert_same(model, fitted(G))
        shuffled = table(columns(G, ("rain", "sun", "wind")))
        np.testing.assert_array_equal(model.predict(shuffled), model.predict(G))

    @pytest.mark.parametrize("row", ROWS.values(), ids=ROWS)
    def test_single_rows_are_matched_by_name(self, row):
        model, rng = OnlineLasso(3), np.random.default_rng(0)
        for t, (g, y) in enumerate(zip(G, Y, strict=True)):
            order = rng.permutation(3) if t else range(3)
            model.update(row({NAMES[i]: g[i] for i in order}), y)
        assert_same(model, fitted(G))

    def test_each_row_of_a_list_may_have_its_own_order(self):
        mixed = records(columns(G[:30])) + records(columns(G[30:], NAMES[::-1]))
        assert_same(fitted(mixed), fitted(G))

    @pytest.mark.parametrize(
        ("row", "reason"),
        [
            ({"wind": 1, "rain": 2}, "missing 'sun', unexpected none"),
            ({"wind": 1, "rain": 2, "snow": 3}, "missing 'sun', unexpected 'snow'"),
            (pd.DataFrame([[1, 2, 3]], columns=["wind", "wind", "sun"]), "missing 'rain'"),
        ],
    )
    def test_a_missing_or_new_name_is_refused(self, row, reason):
        model = fitted(columns(G))
        for call in (lambda: model.update(row, 1.0), lambda: model.predict(row)):
            with pytest.raises(ValueError, match=reason):
                call()
        assert_same(model, fitted(G))

    def test_a_prediction_or_a_refused_sample_teaches_no_names(self):
        model = OnlineLasso(3)
        model.predict(columns(G))
        with pytest.raises(ValueError, match=r"g\['b'\] of sample 0 is nan"):
            model.update({"a": 1, "b": np.nan, "c": 1}, 1.0)
        assert model.names_ is None

    def test_numbered_columns_are_matched_among_themselves_and_yield_to_names(self):
        model = fitted(pd.DataFrame(G))
        np.testing.assert_array_equal(model.predict(pd.DataFrame(G)[[2, 0, 1]]), model.predict(G))
        model.update_many(columns(G), Y)
        assert model.names_ == NAMES
        np.testing.assert_array_equal(model.predict(pd.DataFrame(G)), model.predict(G))

    @pytest.mark.parametrize("index", [None, pd.date_range("2020", periods=62)], ids=["row", "day"])
    def test_windows_of_a_signal_are_taken_by_position(self, index):
        signal, model = pd.Series(np.r_[G[:, 0], 0, 0], index), OnlineLasso(3)
        for t, y in enumerate(Y):
            model.update(signal.iloc[t : t + 3], y)
        assert_same(model, fitted(np.lib.stride_tricks.sliding_window_view(signal.to_numpy(), 3)))

    def test_repeated_labels_are_numbered(self):
        assert fitted(pd.DataFrame(G, columns=["u", "u", "u.1"])).names_ == ("u", "u.2", "u.1")

    def test_names_are_stored_with_the_state(self):
        file = io.BytesIO()
        np.savez(file, **fitted(columns(G)).export_state())
        file.seek(0)
        assert OnlineLasso.from_state(np.load(file)).names_ == NAMES

    def test_a_state_with_too_few_names_is_refused(self):
        state = fitted(columns(G)).export_state()
        state["header"] = json.dumps(json.loads(str(state["header"])) | {"names": ["a"]})
        with pytest.raises(ValueError, match="names"):
            OnlineLasso.from_state(state)


class TestValues:
    WHOLE = np.column_stack([G[:, 0], G[:, 1] > 0, G[:, 2].round() + 0])
    FRAME = pd.DataFrame(columns(WHOLE)).astype({"rain": bool, "sun": int})

    @pytest.mark.parametrize(
        "table",
        [
            FRAME,
            FRAME.convert_dtypes(),
            FRAME.convert_dtypes(dtype_backend="pyarrow"),
            FRAME.to_numpy(),
            FRAME.assign(sun=[Decimal(value) for value in FRAME.sun]),
            pl.from_pandas(FRAME),
            [row for _, row in FRAME.iterrows()],
            sparse.csr_matrix(WHOLE),
            sparse.coo_array(WHOLE),
            list(np.ma.array(WHOLE, mask=False)),
        ],
        ids=lambda table: type(table).__name__,
    )
    def test_booleans_nullable_columns_and_sparse_matrices_are_numbers(self, table):
        assert_same(fitted(table, pd.Series(Y, dtype="Float64")), fitted(self.WHOLE))

    @pytest.mark.parametrize(
        ("table", "reason"),
        [
            (pd.DataFrame({"a": [1.0], "b": pd.array([None], "boolean")}), r"g\['b'\] of sample 0"),
            (pl.DataFrame({"a": [1.0], "b": [None]}), r"g\['b'\] of sample 0"),
            (pd.DataFrame({"a": [1.0], "b": ["2"]}), r"g\['b'\] must hold numbers"),
            (pl.DataFrame({"a": [1.0], "b": [1]}).cast({"b": pl.Date}), r"g\['b'\] must hold"),
            (pl.LazyFrame({"a": [1.0], "b": [1.0]}), "collect"),
            ({"a": [1.0], "b": [1.0, 2.0]}, r"g\['b'\] has shape \(2,\)"),
            ([[1.0, 10**400]], "infinity"),
        ],
    )
    def test_a_column_that_is_no_numbers_is_refused_by_name(self, table, reason):
        with pytest.raises(ValueError, match=reason):
            OnlineLasso(2).update_many(table, [1.0])

    MASKED = np.ma.masked_greater([[1.0, 2.0], [3.0, 9999.0]], 100)

    @pytest.mark.parametrize(
        ("g", "y"),
        [
            (MASKED, [1, 2]),
            (list(MASKED), [1, 2]),
            (deque(MASKED), [1, 2]),
            ([list(row) for row in MASKED], [1, 2]),
            ([list(MASKED)], [[1, 2]]),
            ({"a": MASKED[:, 0], "b": MASKED[:, 1]}, [1, 2]),
            (MASKED.view([("a", float), ("b", float)])[:, 0], [1, 2]),
            (MASKED.data, list(MASKED[1])),
        ],
    )
    def test_masked_values_are_refused_however_they_are_wrapped(self, g, y):
        with pytest.raises(ValueError, match="masked"):
            OnlineLasso(2).update_many(g, y)


@pytest.mark.parametrize("make", ESTIMATORS)
class TestEveryEstimator:
    @pytest.mark.parametrize(
        "name", ["forgetting", "forgeting", "nonnegative", "mu_scale", "k", "intercept", "coef"]
    )
    def test_setting_an_option_is_refused(self, make, name):
        with pytest.raises(AttributeError, match=f"cannot set {name}"):
            setattr(make(3), name, 0.9)

    def test_a_caller_may_keep_notes_on_it(self, make):
        model = make(3, forgetting=0.9)
        model.name, model.forgetting = "roof", 0.9
        assert (model.name, model.forgetting) == ("roof", 0.9)

    @pytest.mark.parametrize("clone", [copy.copy, lambda m: pickle.loads(pickle.dumps(m))])
    def test_a_copy_continues_alone_and_bit_for_bit(self, make, clone):
        model = fitted(columns(G[:30]), Y[:30], lambda k: make(k, forgetting=0.95))
        other = clone(model)
        expected = model.trace(G[30:], Y[30:])
        later = columns(G[30:], NAMES[::-1])
        np.testing.assert_equal(tuple(other.trace(later, Y[30:])), tuple(expected))


def test_a_model_that_follows_x_keeps_its_names_and_its_options():
    model = pickle.loads(pickle.dumps(fitted(columns(G), Y, lambda k: OnlineLasso(k, "auto"))))
    np.testing.assert_array_equal(model.predict(columns(G, NAMES[::-1])), model.predict(G))
    with pytest.raises(AttributeError, match="cannot set forgetting"):
        model.forgetting = 0.9


def test_the_repr_names_the_nonzeros():
    assert repr(OnlineLasso(3)) == "<OnlineLasso at t=0, 0 of 3 nonzero>"
    assert repr(fitted(columns(G))) == "<OnlineLasso at t=60, 1 of 3 nonzero: wind=3; intercept=5>"
    assert "'a\\x1b'=3" in repr(fitted(pd.DataFrame(G, columns=["a\x1b", "b", "c"])))


def test_the_repr_of_a_large_model_is_short():
    model = RLS(50)
    model.update(np.eye(50), np.arange(50.0))
    assert repr(model).startswith("<RLS at t=1, 49 of 50 nonzero: x49=49, x48=48")
    assert len(repr(model)) < 120
