"""Print pip constraints that hold each of the users' dependencies at its lowest version."""

import re
import sys
import tomllib
from pathlib import Path

# Only developers install these, and constraints.txt has their versions.
DEVELOPERS = {"bench", "ci", "test"}
# pyspark has no wheel, and its bound is the version that the tests run with.
LEFT_OUT = DEVELOPERS | {"spark"}

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for group in (project["dependencies"], *(extras[name] for name in extras.keys() - LEFT_OUT)):
    for requirement in group:
        if requirement.startswith(f"{project['name']}["):
            continue  # an extra that gathers others
        if not (bound := re.match(r"([\w.-]+)(?:\[.*\])? *>= *([\w.]+)", requirement)):
            sys.exit(f"give {requirement!r} a lower bound in pyproject.toml, as name>=version")
        print(f"{bound[1]}=={bound[2]}")
