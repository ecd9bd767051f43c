"""Noticing a user's own module named `protocol`, which Python would import in place of ours.

The packages that need ours ask here before they import it, so this imports none of them.
"""

import sys
from importlib.util import find_spec
from pathlib import Path


def check_not_shadowed() -> None:
    ours = Path(__file__).parents[1] / "protocol" / "__init__.py"
    if "protocol" in sys.modules:
        found = getattr(sys.modules["protocol"], "__file__", None)
    else:
        spec = find_spec("protocol")
        found = spec.origin if spec else None
    if found and ours.exists() and Path(found).resolve() != ours.resolve():
        raise ImportError(
            f"{found} hides sparse-fusion's own package named 'protocol': rename it, or keep its "
            "folder off the import path (PYTHONPATH, or the script's own folder: see python -P)",
            name="protocol",
            path=found,
        )
