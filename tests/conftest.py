import os

import pytest
from hypothesis import settings

from tests.processes import Processes

# Tests compare `fit` with a center bit for bit, so it must compile even when its job is short.
os.environ.setdefault("NUMBA_DISABLE_JIT", "0")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as group:
        yield group


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI skips nothing: {report.longrepr}"
    return report
