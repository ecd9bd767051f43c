"""The comparisons of .ci/check-aarch64, given the folder that it has set up."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT))

from tests.data import write_csv  # noqa: E402
from tests.online_lasso.kernels.every_mode import samples  # noqa: E402
from tests.peers import free_endpoints, line, write_network  # noqa: E402

# A fit must agree to rounding. Two peers, one on each processor, must agree bit for bit.
FITS = {
    "paper": "real.csv --mode=paper",
    "weighted": "real.csv --mode=paper --weighted --mu-decay=0.4",
    "complex": "complex.npz --mode=paper",
    "auto": "real.csv",
    "forgetting": "real.csv --forgetting=0.98",
    "tracking": "real.csv --forgetting=auto",
}
PEERS = {
    "paper-peers": "complex.npz --mode=paper --mu-decay=0.9",
    "auto-peers": "real.csv",
}
TOLERANCE = 1e-9
PATIENCE = 7200

work = Path(sys.argv[1]).resolve()
X86 = [sys.executable], {"PYTHONPATH": str(ROOT)}
ARM = (
    [
        *(work / "amd64/usr/bin/qemu-aarch64-static", "-cpu", "cortex-a72", "-L", work / "arm64"),
        work / "arm64/usr/bin/python3.11",
    ],
    {
        "PYTHONPATH": str(work / "packages"),
        "NUMBA_CACHE_DIR": str(work / "kernels"),
        # The emulator shows the host's /proc/cpuinfo, so the processor must be named.
        "NUMBA_CPU_NAME": "cortex-a72",
        "NUMBA_CPU_FEATURES": "",
    },
)


def run_on_both(*commands):
    """Run one command on x86 and one on aarch64, at once. Return the estimates of each."""
    names, processes = ("x86", "arm"), []
    try:
        for name, (python, variables), command in zip(names, (X86, ARM), commands, strict=True):
            with open(f"{name}.out", "w") as out, open(f"{name}.log", "w") as log:
                words = [*python, "-m", "sparse_fusion", *command.split(), "--json"]
                environment = os.environ | variables
                processes.append(subprocess.Popen(words, env=environment, stdout=out, stderr=log))
        # The emulated one first: an x86 peer would wait for ever for one that has failed.
        for name, process in reversed([*zip(names, processes, strict=True)]):
            code, log = process.wait(PATIENCE), Path(f"{name}.log").read_text()
            if code or "is not as sparse-fusion expects" in log:
                sys.exit(f"it failed on {name}:\n{log}")
    finally:
        for process in processes:
            process.kill()
    return [[*map(json.loads, Path(f"{name}.out").read_text().splitlines())] for name in names]


def figures(estimate):
    return np.concatenate([np.ravel(estimate[key]) for key in ("coef", "intercept", "noise")])


def compare(case):
    """Return the largest difference, and the one allowed."""
    if case in FITS:
        x86, arm = run_on_both(*[f"fit {FITS[case]} --target=y"] * 2)
    else:
        write_network(Path("network.toml"), line("ab"), free_endpoints("ab"))
        command = f"peer {PEERS[case]} --target=y --network=network.toml --state=off --id="
        x86, arm = run_on_both(command + "a", command + "b")
    assert abs(figures(arm[-1])[0] - 2) < 0.1, "the first coefficient is not found"
    pairs = zip(x86, arm, strict=True)
    difference = np.max([np.abs(figures(a) - figures(b)) for a, b in pairs])
    return difference, TOLERANCE if case in FITS else 0


cases, agree = sys.argv[2:] or [*FITS, *PEERS], True
if unknown := set(cases) - {*FITS, *PEERS}:
    sys.exit(f"no such case: {', '.join(unknown)}. There are {', '.join([*FITS, *PEERS])}")
with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    rows = samples(float)
    write_csv("real.csv", rows[:, :-1], rows[:, -1])
    rows = samples(complex)
    np.savez("complex.npz", G=rows[:, :-1], y=rows[:, -1])
    for case in cases:
        start = time.monotonic()
        difference, allowed = compare(case)
        agree &= difference <= allowed
        took = time.monotonic() - start
        print(
            f"{case}: differs by {difference:.1e}, of {allowed:g} allowed ({took:.0f} s)",
            flush=True,
        )
sys.exit(0 if agree else "aarch64 and x86-64 disagree")
