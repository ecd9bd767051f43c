"""A fuzz of the file reader: python -m tests.sensor_agent.sources.fuzz

An input is a file, after one byte that chooses the options.
"""

import gzip
import io
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tests.fuzzing import fuzz

OPTIONS = [
    {"target": "y"},
    {"target": "-1"},
    {"target": "-1", "taps": 3},
    {"target": "y", "columns": "a,b", "missing": ["-200", "none"]},
    {"target": "-1", "as_complex": True, "header": 0},
    {"target": "y", "delimiter": ";", "decimal": "comma"},
]
TABLE = np.arange(12.0).reshape(4, 3)
TEXTS = [
    "a,b,y\n1,2,3\n4,NA,6\n7,8,1e3\n",
    'Title\n# a;b;y\nV;A;W\n"1.234,5";(2);3,0\n1 234,5;−2;-200\n',
    "t\ta\tb\ty\r\n2024-01-01 00:00:00\t1+2j\t2\t3\r\n2024-01-01 00:01:00\t1\t1.5D+03\t3\r\n",
    '{"a": 1, "b": 2, "g": [1, 2], "m": {"n": 1}, "y": 3}\n{"a": 1, "b": null, "y": 3}\n',
    "[1, 2, 3]\n[4, 5, 6]\n",
    "1 2 3\n4 5 6\n7 8 9\n",
]


def files():
    import pandas as pd
    import scipy.io
    import soundfile

    frame = pd.DataFrame(TABLE, columns=[*"aby"])
    yield from (text.encode() for text in TEXTS)
    yield from (TEXTS[0].encode("utf-16"), gzip.compress(TEXTS[0].encode(), mtime=0))
    for write in (
        lambda file: np.save(file, TABLE),
        lambda file: np.save(file, frame.to_records(index=False)),
        lambda file: np.savez(file, a=TABLE[:, 0], y=TABLE[:, 1]),
        lambda file: frame.to_excel(file, index=False),
        frame.to_parquet,
        lambda file: scipy.io.savemat(file, {"a": TABLE[:, 0], "y": TABLE[:, 1]}),
        lambda file: soundfile.write(file, TABLE / 16, 8000, format="WAV"),
        lambda file: soundfile.write(file, TABLE / 16, 8000, format="FLAC"),
    ):
        write(file := io.BytesIO())
        yield file.getvalue()


def survive(data, path):
    """Any file gives samples that a center would take, or an error that gets one line."""
    path.write_bytes(data[1:])
    try:
        source = opened(path, **OPTIONS[sum(data[:1]) % len(OPTIONS)])
        batches = list(islice(source.batches(), 100))
        source.report()
    except (ValueError, OSError):
        return
    for g, y in batches:
        assert g.shape == (len(y), source.features)
        assert (np.abs(np.column_stack([g, y])) < 1.5e100).all()


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["sensor_agent"]):
        from tests.sensor_agent.sources.reading import opened

    seeds = [bytes([choice]) + file for file in files() for choice in range(len(OPTIONS))]
    with TemporaryDirectory() as folder:
        fuzz(lambda data: survive(data, Path(folder, "input")), seeds)
