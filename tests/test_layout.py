"""The table of layers in the docs is the one that import-linter enforces."""

import pkgutil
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


def test_the_functions_that_the_docs_point_to_exist():
    sections = (
        (ROOT / "docs" / page).read_text(encoding="utf-8").split(f"## {title}")[1].split("\n## ")[0]
        for page, title in (("how-it-works.md", "From the paper"), ("development.md", "From `fit`"))
    )
    paths = set(re.findall(r"`([a-z]\w*\.[\w.]+)`", "".join(sections))) - {"skpalmad._discords"}
    assert len(paths) > 20
    for path in paths:
        if path.endswith((".cu", ".cuh")):
            assert (ROOT / "cuda_src" / path).is_file()
        else:
            assert callable(pkgutil.resolve_name(f"skpalmad._discords.{path}"))
