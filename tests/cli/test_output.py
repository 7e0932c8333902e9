import io
import sys

import pytest

from syncd.cli import progress
from syncd.cli.output import print_table, safe, say


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_text_cannot_steer_the_terminal():
    assert safe("é\x1b[2J\r\n\x9b\u202e\udc80[red]") == r"é\x1b[2J\r\n\x9b\u202e\udc80[red]"


def test_table_aligns_wide_characters_and_escapes_cells(capsys):
    print_table(["NAME", "N"], [["東京都", 1], ["a\tb", None]])
    assert capsys.readouterr().out == "NAME    N\n東京都  1\na\\tb    -\n"


def test_text_that_the_terminal_cannot_encode_is_escaped(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    say("é")
    assert sys.stdout.buffer.getvalue() == b"\\xe9\n"


@pytest.mark.parametrize(
    ("stream", "patience", "shown"), [(Terminal, 0, True), (Terminal, 600, False), (io.StringIO, 0, False)]
)
def test_bars_show_only_for_long_work_on_a_terminal(monkeypatch, stream, patience, shown):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "PATIENCE", patience)
    monkeypatch.setattr(sys, "stderr", stream())
    with progress.Bars() as bars:
        bars.update("[bold]orders", 1, 4)
    assert ("[bold]orders" in sys.stderr.getvalue()) == shown
