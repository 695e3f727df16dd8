"""Print pip constraints that pin each dependency at the lowest version that is declared for it."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text())["project"]
extras = [line for lines in project["optional-dependencies"].values() for line in lines]
for line in [*project["dependencies"], *extras]:
    name, _, version = line.partition(">=")
    if version:
        print(f"{name.partition('[')[0]}=={version.partition(',')[0]}")
