"""Runs the code on a page of the manual, in order, and checks what it prints.

A Python block must print its `# prints` comments. In a tutorial the shell blocks run too, and a
text block right after one holds its output, with `...` for anything.

As a program, it redraws the pictures of the pages that it is given:

    python tools/manual/pages.py docs/tutorials/grid.md
"""

import contextlib
import doctest
import io
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)


def run_python(code: str, page: Path, names: dict[str, object]) -> None:
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, str(page), "exec"), names)
    found, expected = printed.getvalue().splitlines(), re.findall(r"# prints (.*)", code)
    assert found == expected, f"{page.name} printed {found}, and says {expected}"


def run_shell(code: str, expected: str) -> None:
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        ["sh", "-ec", code],
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
    )
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    message = f"{code} printed:\n{done.stdout}"
    assert done.returncode == 0, message
    assert doctest.OutputChecker().check_output(expected or "...", done.stdout, flags), message


def run(page: Path, shell: bool) -> None:
    """Run a page in the current folder."""
    names: dict[str, object] = {}
    for language, code, output in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            run_python(code, page, names)
        elif shell:
            run_shell(code, output)


def pictures(page: Path) -> list[Path]:
    return [
        page.parent / name for name in re.findall(r"!\[.*?\]\((.*?)\)", page.read_text("utf-8"))
    ]


if __name__ == "__main__":
    from PIL import Image

    for page in [Path(name).resolve() for name in sys.argv[1:]]:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            Path("examples").symlink_to(Path(__file__).parents[2] / "examples")
            run(page, shell=True)
            for picture in pictures(page):  # few colours keep the files small
                drawn = Image.open(picture.name).convert("RGB")
                drawn.quantize(64, Image.Quantize.FASTOCTREE).save(picture, optimize=True)
