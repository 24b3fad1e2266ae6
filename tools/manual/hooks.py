"""What MkDocs needs besides docs/: the README, linked sources, two references and mathematics.

Links are written to work in the repository. A file outside docs/ that a page links to becomes a
page too, and the link is pointed at it.
"""

import json
import os
import re
import sys
from html import unescape
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
sys.path[:0] = [str(Path(__file__).parent), str(ROOT / "src")]

import c_reference  # noqa: E402
import command_reference  # noqa: E402

# Code matches too, so that what looks like a link inside it is passed over.
LINK = re.compile(r"^```.*?^```|`[^`\n]*`|\]\((?!\w+:)(?P<target>[^)#\s]+)", re.M | re.S)
FORMULA = re.compile(r'(<(span|div) class="arithmatex">)\\[(\[](.*?)\\[)\]](?=</\2>)', re.S)
LANGUAGES = {".py": "python", ".c": "c", ".h": "cpp", ".cpp": "cpp", ".toml": "toml"}
GENERATED = {
    "<!-- C reference -->": lambda: c_reference.markdown(ROOT / "include" / "wlkf"),
    "<!-- command reference -->": command_reference.markdown,
}


def place(path: Path) -> str:
    """Where a file or a folder of the repository is on the site."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    name = path.relative_to(ROOT).as_posix().removesuffix(".md")
    return "source/" + re.sub(r"(^|/)\.", r"\1", name) + ".md"


def relinked(text: str, origin: Path, linked: list[Path]) -> str:
    """The Markdown of `origin` with links for the site. Their targets are added to `linked`."""

    def replacement(match: re.Match[str]) -> str:
        if not match["target"]:
            return match[0]
        target = (origin.parent / match["target"]).resolve()
        if not target.exists() or not target.is_relative_to(ROOT):
            return match[0]  # MkDocs reports it
        linked.append(target)
        return "](" + Path(os.path.relpath(place(target), Path(place(origin)).parent)).as_posix()

    return LINK.sub(replacement, text)


def as_page(path: Path) -> str:
    if path.suffix == ".md":
        return path.read_text("utf-8")
    head = f"---\nsearch: {{exclude: true}}\nhide: [toc]\n---\n# `{path.relative_to(ROOT)}`\n\n"
    if path.is_dir():
        names = sorted(each.name for each in path.iterdir() if each.suffix in LANGUAGES)
        return head + "".join(f"- [{name}]({path.name}/{name})\n" for name in names)
    return f"{head}````{LANGUAGES.get(path.suffix, 'text')}\n{path.read_text('utf-8')}````\n"


def on_files(files, config):
    linked, done = [ROOT / "README.md"], set()
    for file in files.documentation_pages():
        text = file.content_string
        for mark, generate in GENERATED.items():
            if mark in text:
                text = text.replace(mark, generate())
        file.content_string = relinked(text, DOCS / file.src_uri, linked)
    while linked:
        path = linked.pop()
        if path not in done and not path.is_relative_to(DOCS):
            done.add(path)
            text = relinked(as_page(path), path, linked)
            files.append(File.generated(config, place(path), content=text))
    return files


def on_page_content(html, **_):
    """Turn LaTeX into MathML, which browsers draw with no script."""

    def replacement(match: re.Match[str]) -> str:
        display = "block" if match[2] == "div" else "inline"
        mathml = convert(unescape(match[3]).strip(), display=display)
        # Browsers would put space around | and /, as LaTeX does not.
        return match[1] + re.sub(r"(?=>&#x000(7C|2F);</mo>)", ' lspace="0" rspace="0"', mathml)

    return FORMULA.sub(replacement, html)


def on_post_build(config):
    """Let search work on pages opened from the disk, which may load scripts and nothing else."""
    site = Path(config.site_dir)
    index = (site / "search" / "search_index.json").read_text("utf-8")
    (site / "search" / "search_index.js").write_text(f"var __index = {index}", "utf-8")
    (worker,) = site.glob("assets/javascripts/workers/search.*.min.js")
    (site / "assets" / "search-from-disk.js").write_text(
        'if (location.protocol === "file:") {\n'
        f"  const code = new Blob([{json.dumps(worker.read_text('utf-8'))}]);\n"
        "  window.Worker = class extends Worker {\n"
        "    constructor() { super(URL.createObjectURL(code)); }\n"
        "  };\n"
        "}\n"
    )
