import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]


def versions(lines, operator):
    required = [Requirement(line) for line in lines if line and line[0] not in "#-"]
    return {
        r.name: Version(s.version) for r in required for s in r.specifier if s.operator == operator
    }


def test_each_lower_bound_is_the_version_that_is_tested():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    bounds = versions([*project["dependencies"], *extras["sas"], *extras["delta"]], ">=")
    tested = versions((ROOT / "requirements/lowest.txt").read_text().splitlines(), "==")
    assert {name: tested.get(name) for name in bounds} == bounds
