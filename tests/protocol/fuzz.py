"""A coverage-guided fuzz of the decoder and the center behind it. It needs `pip install atheris`.

python -m tests.protocol.fuzz -max_total_time=600
"""

import logging
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

if __name__ == "__main__":
    import atheris

    with atheris.instrument_imports(include=["protocol", "fusion_center"]):
        from tests.protocol.frames import FRAMES, survive

    logging.disable()
    with TemporaryDirectory() as corpus:
        for index, frame in enumerate(FRAMES):
            Path(corpus, str(index)).write_bytes(frame)
        atheris.Setup([*sys.argv, corpus], survive)
        atheris.Fuzz()
