"""The manual: its examples run as they are written, and its reference matches the code."""

import filecmp
import json
import re
import shlex
import shutil
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

import tallycard
from scripts import reference
from tallycard.cli import app, run
from tests.support.data import DEMO, ROOT
from tests.support.server import serving

README, DOCS = ROOT / "README.md", ROOT / "docs"
TUTORIAL, EXAMPLES = DOCS / "tutorial.md", DOCS / "examples.md"
PAGES = [README, ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
ADDRESS = "http://127.0.0.1:8000"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


def commands(block):
    """A command runs on while its quotes are open."""
    pending = ""
    for line in block.replace("\\\n", "").splitlines(keepends=True):
        pending += line
        try:
            words = shlex.split(pending, comments=True)
        except ValueError:
            continue
        pending = ""
        if words:
            yield words


def follow(page, capfd):
    """Do what the page says, in the current folder, and return what its commands printed."""
    printed, served, server = "", None, None
    with ExitStack() as stack:
        for language, block in blocks(page):
            if language == "toml" and (named := re.match(r"# (\S+\.toml)\n", block)):
                Path(named[1]).write_text(block)
            elif language == "python" and "pyspark" not in block:
                done = subprocess.run([sys.executable, "-c", block], capture_output=True, text=True)
                assert done.returncode == 0, done.stderr
            for words in commands(block) if language == "sh" else ():
                if words[:2] == ["tallycard", "serve"]:
                    served = words[2:]
                    continue
                if any(ADDRESS in word for word in words):
                    # The README calls the demo, whose committed copy stands in for it.
                    server = server or stack.enter_context(serving(*served or [DEMO.parent]))
                    words = [word.replace(ADDRESS, server.url) for word in words]
                printed += execute(words, server, capfd)
    return printed


def execute(words, server, capfd):
    match words:
        case ["tallycard", *arguments]:
            status = run(arguments)
            printed = "".join(capfd.readouterr())
            assert status == 0, (words, printed)
            return printed
        case ["curl", url, *_, body]:
            answer = server.post(url, content=body)
            assert answer.json().get("status") == "scored", answer.text
        case ["cp", source, target]:
            shutil.copy(source, target)
        case ["cmp", one, other]:
            assert filecmp.cmp(one, other, shallow=False)
        case _:
            pytest.fail(f"Show {words[0]} in a console block, or teach this test to run it.")
    return ""


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The files that every guide takes for granted, made as the page of examples says."""
    folder = tmp_path_factory.mktemp("manual")
    script, build = dict(blocks(EXAMPLES))["python"], dict(blocks(EXAMPLES))["sh"]
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert [run(words[1:]) for words in commands(build)] == [0]
    shutil.copytree(ROOT / "artifacts", folder / "artifacts")
    return folder


GUIDES = [
    page
    for page in PAGES
    if page not in (TUTORIAL, EXAMPLES) and {"sh", "python"} & dict(blocks(page)).keys()
]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
@pytest.mark.slow
def test_each_guides_examples_run(page, examples, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(examples, tmp_path / "work"))
    follow(page, capfd)


@pytest.mark.slow
def test_the_tutorial_runs_in_an_empty_folder_and_prints_what_it_shows(
    capfd, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    printed = " ".join(follow(TUTORIAL, capfd).split())
    shown = "".join(block for language, block in blocks(TUTORIAL) if language == "text")
    lines = [" ".join(line.split()) for line in shown.splitlines() if line != "..."]
    assert [line for line in lines if line not in printed] == []


def test_the_readmes_request_gets_its_answer():
    [curl] = [b for language, b in blocks(README) if language == "sh" and b.startswith("curl")]
    request = json.loads(shlex.split(curl)[-1])
    answer = tallycard.load(DEMO).score(request["features"], id=request["id"]).to_dict()
    printed = json.loads(dict(blocks(README))["json"])
    assert printed == answer | {"pd": pytest.approx(answer["pd"], rel=1e-12)}


@pytest.mark.parametrize("page", reference.PAGES)
def test_each_reference_page_is_up_to_date(page):
    is_current = (DOCS / page).read_text() == reference.current(page)
    assert is_current, f"docs/{page} is out of date. Run `make reference`."


def test_each_flag_that_the_manual_names_exists():
    flags = {
        flag
        for name in app
        if not name.startswith("-")
        for argument in app[name].assemble_argument_collection()
        for flag in argument.names
    }
    for page in PAGES:
        assert set(re.findall(r"`(--[a-z-]+)", page.read_text())) <= flags | {"--help"}, page


def anchors(page):
    """As both GitHub and MkDocs make them from the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_each_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_index_lists_every_page():
    listed = re.findall(r"\]\((\w+\.md)\)", (DOCS / "index.md").read_text())
    assert {*listed, "index.md"} == {page.name for page in DOCS.glob("*.md")}
