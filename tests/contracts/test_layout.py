"""What keeps the rooms apart, beside the layers that import-linter holds."""

import ast
import re
from collections import Counter
from pathlib import Path

import declared_page
from figures import ROOT

import feederplan as fp
from feederplan.base import errors

PACKAGE = Path(fp.__file__).parent
CODE = {
    path.relative_to(PACKAGE): path.read_text(encoding="utf-8")
    for path in PACKAGE.rglob("*")
    if path.suffix in (".py", ".pyi", ".js", ".html") or path.name == "options.csv"
}


def files_with(pattern):
    return sorted(path for path, text in CODE.items() if re.search(pattern, text))


def test_only_three_rooms_know_whether_a_feeder_is_three_phase():
    asking = files_with(r"(?i)multiphase|three_?phase|BalancedModel|feeder\.(nodal|phasing)")
    assert {path.parts[0] for path in asking} == {"formats", "network", "powerflow"}


def test_a_kind_of_device_is_named_in_few_files():
    assert 1 <= len(files_with("(?i)dstatcom")) <= 6


def test_a_class_name_has_one_meaning():
    trees = (ast.parse(text) for path, text in CODE.items() if path.suffix == ".py")
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_room_hides_a_public_name():
    """Importing a room binds its name in the package."""
    assert {path.parts[0].partition(".")[0] for path in CODE}.isdisjoint(fp.__all__)


def test_every_fault_in_the_input_has_a_kind_that_the_manual_lists():
    assert files_with(r"raise (fp\.)?InputError\b") == []
    kinds = [one.kind for one in errors.InputError.__subclasses__()]
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    assert len(set(kinds)) == len(kinds)
    assert [kind for kind in kinds if f"`{kind}`" not in manual] == []


def test_the_docs_three_lists_are_those_of_the_code():
    assert declared_page.PAGE.read_text() == declared_page.page()
