"""Print pip constraints that hold each package of pyproject.toml at its lowest stated version."""

import tomllib
from itertools import chain
from pathlib import Path

pyproject = Path(__file__).parents[1] / "pyproject.toml"
project = tomllib.loads(pyproject.read_text())["project"]
extras = project["optional-dependencies"].values()
for requirement in chain(project["dependencies"], *extras):
    print(requirement.replace(">=", "=="))
