"""`Models` on Spark, which shares the groups out among its executors. See docs/scale.md."""

from typing import Any

try:
    import pandas
    from pyspark.sql import DataFrame, functions, types
except ImportError as error:
    raise ImportError("this needs an extra: pip install 'sparse-fusion[spark]'") from error

from sparse_fusion.models.models import Models
from sparse_fusion.models.worker import Worker

__all__ = ["fit", "update"]

_TABLE = (
    "model string, samples long, names array<string>, coef array<double>, stderr array<double>, "
    "intercept double, state binary"
)
_ROWS = (
    "model string, prediction double, std double, residual double, set_aside boolean, late boolean"
)
_UTC = "UTC", "Etc/UTC", "GMT", "Z", "+00:00"


def fit(frame: DataFrame, models: Models) -> DataFrame:
    """Learn from all rows, each group on one executor and in the order of time.

    Parameters
    ----------
    frame : pyspark.sql.DataFrame
        The rows, in any order. One group's rows must fit in an executor's memory.
    models : Models
        What to learn. It needs `time`. Those models that it has already go on, and it does not
        change.

    Returns
    -------
    pyspark.sql.DataFrame
        `Models.table()`, for the groups that `frame` has.
    """
    if frame.isStreaming:
        raise ValueError("a stream has no end at which to give the models: use spark.update")
    rows, worker = _prepared(frame, models)
    # Spark would count a method's `self` among its arguments.
    return rows.groupBy(worker.key).applyInPandas(lambda key, own: worker.fit(key, own), _TABLE)


def update(frame: DataFrame, models: Models) -> DataFrame:
    """Predict each row, and then learn from it.

    Parameters
    ----------
    frame : pyspark.sql.DataFrame
        A batch, or a stream. A stream's models are Spark's keyed state, so its checkpoint has them.
        Write it in the output mode "append".
    models : Models
        As for `fit`. A stream's checkpoint goes before the models that it has.

    Returns
    -------
    pyspark.sql.DataFrame
        `Models.update()`, and then `late` and each row's columns of the time and the sensor. A row
        is late, and not learnt, if an earlier batch of the stream had a later row of its group.
    """
    rows, worker = _prepared(frame, models)
    kept = [rows.schema[column] for column in worker.kept.values()]
    schema = ", ".join([_ROWS, *(f"{own.name} {own.dataType.simpleString()}" for own in kept)])
    grouped = rows.groupBy(worker.key)
    if frame.isStreaming:
        found = grouped.applyInPandasWithState(
            worker.go_on, schema, "states binary", "append", "NoTimeout"
        )
    else:
        found = grouped.applyInPandas(lambda key, own: worker.update(key, own), schema)
    for name, column in worker.kept.items():
        if _is_instant(frame, name):
            found = found.withColumn(column, functions.timestamp_micros(column))
    return found.toDF(*found.columns[: -len(kept)], *worker.kept)


def _prepared(frame: DataFrame, models: Models) -> tuple[DataFrame, Worker]:
    """The columns that the models read, under names that Spark takes anywhere."""
    if not isinstance(frame, DataFrame) or not isinstance(models, Models):
        raise TypeError("give a Spark DataFrame, and then Models")
    numeric = [
        own.name
        for own in frame.schema
        if isinstance(own.dataType, types.NumericType | types.BooleanType)
    ]
    zone = frame.sparkSession.conf.get("spark.sql.session.timeZone")
    worker = Worker(
        models,
        frame.columns,
        numeric,
        lambda name: _distinct(frame, name),
        instants={name for name in frame.columns if _is_instant(frame, name)},
        zone=None if zone in _UTC else zone,
    )
    columns = [_plain(frame, name, name in worker.numbers) for name in worker.columns]
    rows = frame.select(*map(lambda own, alias: own.alias(alias), columns, worker.columns.values()))
    return rows if worker.key in rows.columns else rows.withColumn(
        worker.key, functions.lit(0)
    ), worker


def _plain(frame: DataFrame, name: str, is_number: bool) -> Any:
    column, kind = _column(name), frame.schema[name].dataType
    if _is_instant(frame, name):
        # pandas would get it on the session's clock, which shows some hours twice.
        return functions.unix_micros(column)
    if isinstance(kind, types.DateType):
        return column.cast("timestamp_ntz")
    if is_number and not isinstance(kind, types.NumericType | types.BooleanType):
        raise ValueError(f"{name!r} must hold numbers, not {kind.simpleString()}")
    return column.cast("double") if is_number else column


def _distinct(frame: DataFrame, name: str) -> "pandas.Series[Any]":
    if frame.isStreaming:
        raise ValueError(
            f'a stream cannot tell its levels: list them, as in levels({name}, "a", "b")'
        )
    return pandas.Series([row[0] for row in frame.select(_column(name)).distinct().collect()])


def _is_instant(frame: DataFrame, name: str) -> bool:
    return isinstance(frame.schema[name].dataType, types.TimestampType)


def _column(name: str) -> Any:
    return functions.col(f"`{name.replace('`', '``')}`")
