"""Reading a file through the commands' own options."""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from sparse_fusion.options.files import FileOptions
from tests.processes import PATIENCE


def opened(path, **options):
    return FileOptions(**{"target": "y"} | options).open(str(path))


def rows(source):
    """All samples, each g followed by y."""
    return np.vstack([np.column_stack(batch) for batch in source.batches()]).tolist()


def saved(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@contextmanager
def device(first, **options):
    """Yield a source on a pipe that stays open, and a function from a line to its sample."""
    out, into = os.pipe()
    with ThreadPoolExecutor(1) as pool, open(out, "rb"), open(into, "wb", 0) as pipe:
        pipe.write(first if isinstance(first, bytes) else first.encode())
        source = pool.submit(opened, f"/dev/fd/{out}", **options).result(PATIENCE)
        batches = source.batches()

        def sample(line=b""):
            pipe.write(line)
            return np.column_stack(pool.submit(next, batches).result(PATIENCE)).tolist()

        yield source, sample


def timed_rows(source):
    """All samples, each its time followed by g and y."""
    return [
        [time, *row]
        for batch, origin in source.traced()
        for time, row in zip(origin.times, np.column_stack(batch).tolist(), strict=True)
    ]


@contextmanager
def pipe_of(text):
    """Yield the path of a pipe that gives this text, and then ends."""
    out, into = os.pipe()

    def write():
        with open(into, "wb") as pipe:
            pipe.write(text.encode())

    with ThreadPoolExecutor(1) as pool, open(out, "rb"):
        pool.submit(write)
        yield f"/dev/fd/{out}"


def piped(text, **options):
    """The timed rows of all that comes through a pipe, and their source."""
    with pipe_of(text) as path:
        source = opened(path, **options)
        return timed_rows(source), source


def read_file(folder, text, **options):
    """The timed rows of a file with this text, and their source."""
    source = opened(saved(folder, text), **options)
    return timed_rows(source), source


def long_text(entries):
    return "t,name,value\n" + "".join(f"{t},{name},{value}\n" for t, name, value in entries)


def said(source):
    return "\n".join(source.report())


def labelled_rows(source):
    """All samples, each its sensor followed by g and y."""
    return [
        [sensor, *row]
        for batch in source.batches()
        for sensor, row in zip(batch.sensor, np.column_stack(batch).tolist(), strict=True)
    ]
