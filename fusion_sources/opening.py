"""From a path to a table. The content tells the format: a pipe has no name, and names mislead."""

import os
from contextlib import suppress
from dataclasses import replace

from fusion_sources.flags import flag
from fusion_sources.formats import archive
from fusion_sources.formats.binary import arrays
from fusion_sources.formats.binary.parquet import parquet, parquet_folder
from fusion_sources.formats.binary.radio import Radio, is_archive
from fusion_sources.formats.binary.signals import is_radio, is_signal, signals
from fusion_sources.formats.binary.sound import Sound
from fusion_sources.formats.binary.stored import Stored
from fusion_sources.layout.columns import Names
from fusion_sources.layout.iq import iq_signals
from fusion_sources.layout.sheets import workbook_grid
from fusion_sources.layout.tables import CellTable, FileTable, StoredTable
from fusion_sources.layout.text import text_grid
from fusion_sources.reading import Reading
from fusion_sources.source import SourceError
from fusion_sources.tally import listed
from fusion_sources.transport.stream import Member, Stream

_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FOREIGN = {b"\x89HDF": "HDF5", b"%PDF-": "PDF", b"SQLite format 3": "SQLite"}
_MOST_MEMBERS = 100
_PACKED_SAMPLES = "I/Q samples are read from a plain file only, or a SigMF archive: unpack it"


def open_table(stream: Stream, reading: Reading) -> FileTable:
    if stream.folder:
        return StoredTable(parquet_folder(stream.path, reading), stream.label, reading)
    if stream.start.startswith((_ZIP, _OLD_WORKBOOK)) and not is_radio(stream.path):
        whole = stream.whole()
        if not stream.start.startswith(_ZIP) or (names := archive.members(whole)) is None:
            return CellTable(workbook_grid(stream, whole, reading), stream, reading)
        if names and all(name.endswith(".npy") for name in names):
            return StoredTable(arrays.npz(whole, reading), stream.label, reading)
        return _archived(stream, whole, names, reading)
    if stored := iq_signals(stream, reading) or _stored(stream, reading):
        return StoredTable(stored, stream.label, reading)
    return CellTable(text_grid(stream, reading), stream, reading)


def _stored(stream: Stream, reading: Reading) -> Stored | None:
    start = stream.start
    if is_radio(stream.path):  # bare samples, which only their name tells
        unpacks_itself = is_archive(stream.path) and not (stream.live or isinstance(stream, Member))
        if not unpacks_itself and isinstance(stream.whole(), bytes):
            raise SourceError(_PACKED_SAMPLES)
        return signals(Radio(stream.path), reading)
    if stream.packed and is_radio(os.path.splitext(stream.path)[0]):
        raise SourceError(_PACKED_SAMPLES)
    if start.startswith(b"\x93NUMPY"):
        return arrays.npy(stream.whole(), reading)
    if start[8:12] in (b"WAVE", b"AIFF", b"AIFC") or start[:4] == b"fLaC" or is_signal(stream.path):
        return signals(Sound(stream, reading.as_complex), reading)
    if b"\0" not in start[:512] and start[:512].isascii():
        return None
    if start.startswith(b"PAR1") and b"\0" in start[:512]:
        return parquet(stream.whole(), reading)
    if arrays.is_mat(start):
        return arrays.mat(stream.whole(), reading)
    for sign, name in _FOREIGN.items():
        if start.startswith(sign):
            raise SourceError(f"{name} files cannot be read: save the table as CSV or Parquet")
    return None


def _archived(stream: Stream, whole: str | bytes, names: list[str], reading: Reading) -> FileTable:
    """The archive's only file, the one that `sheet` names, or the one that has the target."""
    if isinstance(stream, Member):
        raise SourceError("is an archive within an archive: unpack it")
    if reading.sheet is not None and len(names) > 1:
        if not (found := Names(names).loose(reading.sheet)):
            raise SourceError(f"has no file {reading.sheet!r}: it has {listed(names)}")
        names, reading = [names[found[0]]], replace(reading, sheet=None)

    def opened(name: str) -> FileTable:
        table = open_table(Member(whole, name, stream.label), reading)
        table.notes.insert(0, f"reading {name!r}")
        return table

    if len(names) == 1:
        return opened(names[0])
    tables = {}
    for name in names if len(names) <= _MOST_MEMBERS else ():
        with suppress(SourceError):
            table = opened(name)
            if any(map(Names(table.names).loose, reading.anchors)):
                tables[name] = table
    if len(tables) == 1:
        return tables.popitem()[1]
    if not names:
        raise SourceError("is an archive with nothing in it")
    which = "several files have" if tables else "no file has"
    raise SourceError(
        f"{which} the column {reading.anchors[0]!r}: choose among "
        f"{listed([*map(repr, tables or names)])} with {flag('sheet')}"
    )
