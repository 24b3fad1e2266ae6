"""The manual's code runs and prints what it says, and its references leave nothing out."""

import inspect
import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

import wlkf
from wlkf.cli import wlkf as commands

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# The pages that need a cross compiler are run by tests/c.
NATIVE = [page for page in PAGES if "qemu-system-arm" not in page.read_text()]
TUTORIALS = [page for page in NATIVE if page.parent.name == "tutorials"]
WITH_CODE = [page for page in NATIVE if "```python" in page.read_text() and page not in TUTORIALS]


def tool(name):
    return SimpleNamespace(**runpy.run_path(str(ROOT / "tools" / "manual" / f"{name}.py")))


def short(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", WITH_CODE, ids=short)
def test_examples_print_what_they_say(page, folder):
    tool("pages").run(page, shell=False)


@pytest.mark.parametrize("page", TUTORIALS, ids=short)
def test_a_tutorial_runs_and_draws_its_pictures(page, folder, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    pages = tool("pages")
    pages.run(page, shell=True)
    pytest.importorskip("matplotlib.pyplot").close("all")
    assert {path.name for path in folder.glob("*.png")} == {p.name for p in pages.pictures(page)}


@pytest.mark.parametrize(
    "text",
    [
        "```python\nprint(1)  # prints 2\n```\n",
        "```sh\necho one two\n```\n\n```text\n... three\n```\n",
        "```sh\nfalse\ntrue\n```\n",
    ],
)
def test_a_page_that_is_wrong_fails(text, folder):
    (folder / "page.md").write_text(text)
    with pytest.raises(AssertionError, match="printed"):
        tool("pages").run(folder / "page.md", shell=True)


@pytest.mark.parametrize("page", PAGES, ids=short)
def test_links_work_in_the_repository(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (target or page.name)).read_text(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def public_objects(module):
    for name in module.__all__:
        thing = getattr(module, name)
        if inspect.ismodule(thing):
            yield from public_objects(thing)
        else:
            yield f"{module.__name__}.{name}", thing


def test_the_python_reference_has_every_public_name():
    text = "".join(page.read_text() for page in DOCS.glob("reference/*.md"))
    listed = re.findall(r"^::: (\S+)", text, re.M)
    paths = {}  # the shortest of each thing
    for path, thing in sorted(public_objects(wlkf), key=lambda each: len(each[0])):
        paths.setdefault(id(thing), path)
    assert sorted(listed) == sorted(paths.values())


def test_every_public_method_has_a_docstring():
    """The reference would leave out one that has none."""
    bare = [
        f"{path}.{name}"
        for path, thing in public_objects(wlkf)
        for name, member in [("", thing), *inspect.getmembers(thing)]
        if not name.startswith("_")
        and (not name or inspect.isroutine(member) or isinstance(member, property))
        and not inspect.getdoc(member)
    ]
    assert bare == []


def test_the_c_reference_has_every_public_name():
    headers = ROOT / "include" / "wlkf"
    reference = tool("c_reference").markdown(headers)
    code = "".join(header.read_text() for header in headers.glob("*.h"))
    code = re.sub(r"/\*.*?\*/", "", code, flags=re.S)
    names = {*re.findall(r"\bwlkf_\w+", code), *re.findall(r"#define (WLKF_\w+)", code)}
    public = {name for name in names if not name.endswith(("_", "_H", "32", "_TEMPLATE"))}
    assert public - set(re.findall(r"\w+", reference)) == set()
    assert [name for name in re.findall(r"\bWLKF_\w+", reference) if name.endswith("_")] == []


def test_the_command_reference_has_every_option():
    reference = tool("command_reference").markdown()
    shared = reference.split("## Input options")[1]
    for name, command in commands.commands.items():
        own = reference.split(f"## wlkf {name}\n")[1].split("\n## ")[0]
        found = re.findall(r"--[\w-]+", own + shared * ("#input-options" in own))
        options = {o for each in command.params for o in each.opts if o.startswith("--")}
        assert options - set(found) == set(), name
