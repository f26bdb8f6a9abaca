"""The table of layers in the docs is the one that import-linter enforces."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_documented_layers_are_the_enforced_ones():
    config = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    enforced = config["tool"]["importlinter"]["contracts"][0]["layers"]
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    places = re.findall(r"^\| (`.*?`) \|", page.split("## Layout")[1].split("##")[0], re.MULTILINE)
    assert [place.replace("`", "").replace(", ", " | ") for place in places] == enforced
