"""The examples in the docs print what the docs say."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.nodes import PATIENCE, pair

DOCS = Path(__file__).parent.parent / "docs"


def examples(page, language):
    """Each block of code, with the block of output that must follow it."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", (DOCS / page).read_text(), re.M | re.S)
    found = [(code, blocks[at + 1]) for at, (kind, code) in enumerate(blocks) if kind == language]
    assert found and all(kind == "text" for _, (kind, _) in found)
    return [(code, output) for code, (_, output) in found]


@pytest.mark.parametrize(("code", "output"), examples("python.md", "python"), ids=lambda _: "")
def test_python_example_prints_its_output_and_nothing_else(tmp_path, code, output):
    ran = subprocess.run(
        [sys.executable, "-W", "error::ResourceWarning", "-c", code],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert (ran.stderr, ran.stdout, ran.returncode) == ("", output, 0)


@pytest.mark.parametrize("page", ["library.md", "ranges.md", "categories.md"])
def test_library_examples_print_what_their_comments_say(page, capsys):
    code = "\n".join(re.findall(r"^```python\n(.*?)^```$", (DOCS / page).read_text(), re.M | re.S))
    exec(code, {"__name__": __name__})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code) != []


@pytest.mark.skipif(not all(map(shutil.which, ["bash", "curl", "jq"])), reason="needs bash, curl and jq")
def test_curl_examples_print_their_output(cluster, tmp_path):
    laptop, office = cluster.node("laptop").start(), cluster.node("office").start()
    pair(office, laptop)
    office.call("add", name="notes", kind="records", axes=["day:time"], peers=["laptop"], every="manual")
    codes, outputs = zip(*examples("api.md", "sh"), *examples("monitoring.md", "sh"), strict=True)
    printed = tmp_path / "printed"
    with printed.open("w") as file:  # a pipe would stay open in the stream's curl, which ends with the daemon
        subprocess.run(
            ["bash", "-euo", "pipefail", "-c", "".join(codes)],
            env=os.environ | {"SYNCD_HOME": str(laptop.home.path), "no_proxy": "127.0.0.1"},
            stdout=file,
            stderr=file,
            timeout=PATIENCE,
        )
    assert printed.read_text() == "".join(outputs)
