"""Columns as the content of a CSV file."""

from collections.abc import Mapping

from protocol.arrays import Array


def csv_table(columns: Mapping[str, Array], rows: Array) -> bytes:
    cells = zip(*(column[rows].astype(str) for column in columns.values()), strict=True)
    return "".join(",".join(row) + "\n" for row in [[*columns], *cells]).encode()
