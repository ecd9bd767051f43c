"""A fuzz of the file reader: python -m tests.fusion_sources.fuzz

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
    {"target": "y", "time": ["t"], "max_age": "1h"},
    {"target": "y", "time": ["t", "d+t"], "every": "1min", "taps": 2, "zone": "Europe/Berlin"},
    {"target": "y", "time": ["t"], "long": "k,v", "dates": "day-first"},
    {"target": "y", "time": ["time", "1"], "every": "1ms"},
]
TABLE = np.arange(12.0).reshape(4, 3)
TEXTS = [
    "a,b,y\n1,2,3\n4,NA,6\n7,8,1e3\n",
    'Title\n# a;b;y\nV;A;W\n"1.234,5";(2);3,0\n1 234,5;−2;-200\n',
    "t\ta\tb\ty\r\n2024-01-01 00:00:00\t1+2j\t2\t3\r\n2024-01-01 00:01:00\t1\t1.5D+03\t3\r\n",
    '{"a": 1, "b": 2, "g": [1, 2], "m": {"n": 1}, "y": 3}\n{"a": 1, "b": null, "y": 3}\n',
    "[1, 2, 3]\n[4, 5, 6]\n",
    "1 2 3\n4 5 6\n7 8 9\n",
    "t,a,y\n2024-10-27T02:30+02:00,on,1 W\n2024-10-27 02:10 CET,off,2 W\n21 Mar 24 3:04 PM,on,3 W",
    "d;t;a;y\nGain;1;2;3\n13/03/24;18.00.00;1,5;-9999\n13/03/24;18.01.00;2;3\nd;t;a;c;y\n",
    "t,k,v\n1709251200,a,1\n1709251200.5,y,2\n45352.25,y,3\n01/02/2024,a,4\n",
    "10:00:00.250 -> a:1,b:2,y:3\n[1.5] a=1 C b=2 % y=3 W\na: 1\ny: 2\n",
    'air,node=1 a=1i,b=t,s="x y",y=3 1709251200000000000\nlab/n1 {"a": 1, "y": 2}\n',
    "\0\x0cüa,b,y\nRX> (1, 2, 3)\nb'4,5,6\\r\\n'\n",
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
        lambda file: frame.to_csv(file, compression={"method": "zip", "archive_name": "a.csv"}),
        lambda file: scipy.io.savemat(file, {"a": TABLE[:, 0], "y": TABLE[:, 1]}),
        lambda file: soundfile.write(file, TABLE / 16, 8000, format="WAV"),
        lambda file: soundfile.write(file, TABLE / 16, 8000, format="FLAC"),
    ):
        write(file := io.BytesIO())
        yield file.getvalue()


def survive(data, path):
    """Any file gives samples that a center would take, or an error that names its cause."""
    path.write_bytes(data[1:])
    try:
        source = opened(path, **OPTIONS[sum(data[:1]) % len(OPTIONS)])
        batches = [batch for batch, _ in islice(source.traced(), 100)]
        source.report()
    except SourceError:
        return
    for g, y in batches:
        assert g.shape == (len(y), source.features)
        assert (np.abs(np.column_stack([g, y])) < 1.5e100).all()


if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["sensor_agent"]):
        from fusion_sources import SourceError
        from tests.fusion_sources.reading import opened

    seeds = [bytes([choice]) + file for file in files() for choice in range(len(OPTIONS))]
    # A MATLAB file costs a process, so one seed of it is enough.
    seeds = [seed for seed in seeds if seed[1:7] != b"MATLAB" or seed[0] == 0]
    with TemporaryDirectory() as folder:
        fuzz(lambda data: survive(data, Path(folder, "input")), seeds)
