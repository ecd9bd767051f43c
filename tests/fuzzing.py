"""A coverage-guided fuzz for FUZZ_SECONDS, by default 600. It needs `pip install atheris`."""

import logging
import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory


def fuzz(survive, seeds):
    """An input that breaks `survive` is saved in the current folder. Name it to run it again."""
    import atheris

    logging.disable()
    seconds = int(os.environ.get("FUZZ_SECONDS", "600"))
    with TemporaryDirectory() as corpus:
        for index, seed in enumerate(seeds):
            Path(corpus, str(index)).write_bytes(seed)
        options = f"-max_total_time={seconds}", "-timeout=60", "-print_final_stats=1"
        saved = [argument for argument in sys.argv[1:] if not argument.startswith("-")]
        atheris.Setup([sys.argv[0], *options, *sys.argv[1:], *([] if saved else [corpus])], survive)
        atheris.Fuzz()
