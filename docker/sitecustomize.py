"""Every Python in the image runs this first, during the build too.

It has numba compile for x86-64-v3, the common ground of all processors with AVX2. So the kernels
that the build leaves in the image fit any of them, and not only the one that built it.
"""

import os
from contextlib import suppress

# The instructions of that level, by the names that Linux gives them.
LEVEL_3 = {"abm", "avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "movbe", "xsave"}


def settings(machine, flags, environment):
    """The variables to set, given the processor's flags. A user's own choice stands."""
    if environment.get("SPARSE_FUSION_NATIVE") == "1":
        return {}
    if {"NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES"} & environment.keys():
        return {}
    # An emulator of another architecture shows the flags of its host.
    if machine != "x86_64" or not LEVEL_3.issubset(flags):
        return {}
    return {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


if __name__ == "sitecustomize":
    with suppress(OSError), open("/proc/cpuinfo", "rb") as lines:
        listed = next((line for line in lines if line.startswith(b"flags")), b"")
        os.environ.update(settings(os.uname().machine, listed.decode().split(), os.environ))
