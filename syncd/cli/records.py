"""put, get, delete, import and export."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import click

from syncd.cli.client import call, current_home
from syncd.cli.options import KeyedCommand, comma_list, json_option
from syncd.cli.output import (
    axes_text,
    counted,
    key_text,
    note,
    print_json,
    quit_unread,
    report,
    say,
)
from syncd.errors import SyncdError

_FORMATS = {
    ".csv": "csv",
    ".tsv": "tsv",
    ".tab": "tsv",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".json": "jsonl",
}
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}
_MAX_VALUE_BYTES = 32 << 20

format_option = click.option(
    "--format",
    type=click.Choice(["csv", "tsv", "jsonl"], case_sensitive=False),
    help="Default: as the file suggests.",
)


@click.command(cls=KeyedCommand)
@click.argument("name")
@click.argument("words", metavar="[KEY] VALUE", nargs=-1, required=True)
@json_option
def put(name: str, words: tuple[str, ...], as_json: bool) -> None:
    """Store a record. VALUE is JSON, or else text; - reads it from standard input.

    The KEY may be left out if the collection takes it from the value's fields.
    """
    if len(words) > 2:
        raise click.UsageError("Give a key and one value; quote a value that holds spaces.")
    key = _key(words[0]) if len(words) == 2 else None
    result = call("put", name=name, **_given(key, _value(_stdin() if words[-1] == "-" else words[-1])))
    if as_json:
        print_json(result)


@click.command(cls=KeyedCommand)
@click.argument("name")
@click.argument("key")
@json_option
def get(name: str, key: str, as_json: bool) -> None:
    """Print a record's value as JSON."""
    result = call("get", name=name, key=_key(key))
    text = json.dumps(result["value"], ensure_ascii=False)
    if not as_json and text.isprintable() and (sys.stdout.encoding or "").lower() == "utf-8":
        say(text)
    else:
        print_json(result if as_json else result["value"])


@click.command(cls=KeyedCommand)
@click.argument("name")
@click.argument("key")
@json_option
def delete(name: str, key: str, as_json: bool) -> None:
    """Delete a record, here and with the next sync at the peers."""
    result = call("delete", name=name, key=_key(key))
    report(result, as_json, f"Deleted {key_text(result['key'])}.")


@click.command("import")
@click.argument("name")
@click.argument("file", type=click.File("rb"))
@click.option(
    "--key",
    metavar="FIELDS",
    callback=comma_list,
    help="The fields that identify a row. Default: key, or else id.",
)
@click.option(
    "--axis", "axes", multiple=True, metavar="FIELD[:TYPE]", help="For a new collection. Default: the key."
)
@format_option
@click.option("--encoding", metavar="NAME", help="Such as cp1250, for a file that is not Unicode.")
@click.option("--delimiter", metavar="CHARACTER", help="Default: comma, semicolon, tab or bar.")
@click.option(
    "--header", type=click.IntRange(1), metavar="LINE", help="Default: the first that names the key."
)
@click.option("--decimal", type=click.Choice(list(_MARKS)), metavar="point|comma", help="The decimal mark.")
@click.option("--dates", type=click.Choice(["dmy", "mdy"]), help="Whether the day or the month comes first.")
@click.option("--text", multiple=True, metavar="COLUMN", help="Keep this column as text. Repeatable.")
@click.option(
    "--repeated", type=click.Choice(["first", "last"]), help="Which row to keep of those with one key."
)
@click.option("--skip-keyless", is_flag=True, help="Leave out rows that have no key, such as totals.")
@json_option
def import_file(name: str, file: IO[bytes], as_json: bool, **options: Any) -> None:
    """Store all rows of a CSV, TSV or JSON Lines FILE, or none. FILE may be -.

    Creates the collection if needed. Records that the file does not name stay as they are.
    """
    label = os.fsencode(file.name).decode(errors="replace")
    reading = {each: options.pop(each) for each in ("encoding", "header", "dates", "text")}
    delimiter = options.pop("delimiter")
    reading |= {
        "format": options.pop("format") or _FORMATS.get(Path(label).suffix.lower()),
        "delimiter": "\t" if delimiter in ("tab", "\\t") else delimiter,
        "decimal": _MARKS.get(options.pop("decimal")),
    }
    with _transfer() as passed:
        _copy(file, passed)
        result = call(
            "import",
            name=name,
            file=Path(passed.name).name,
            label=label,
            reading=reading,
            **options,
        )
    for warning in result["warnings"]:
        note(f"note: {warning}")
    if as_json:
        print_json(result)
        return
    counts = f"{result['added']:,} new, {result['changed']:,} changed, {result['unchanged']:,} as they were"
    how = f"a new collection along {axes_text(result['axes'])}" if result["created"] else counts
    say(f"Imported {counted(result['records'], 'record')} into {result['name']}: {how}.")


@click.command()
@click.argument("name")
@format_option
@click.option("--output", "-o", metavar="FILE", default="-", help="Default: standard output.")
@click.option("--from", "low", metavar="X", help="Where the range begins.")
@click.option("--to", "high", metavar="Y", help="Where it ends, exclusive.")
@json_option
def export(
    name: str, format: str | None, output: str, low: str | None, high: str | None, as_json: bool
) -> None:
    """Write the records as JSON Lines, CSV or TSV."""
    if as_json and output == "-":
        raise click.UsageError("--json reports on an export to a file; add --output, or use --format jsonl.")
    format = format or _FORMATS.get(Path(output).suffix.lower(), "jsonl")
    with _transfer() as passed:
        result = call("export", name=name, file=Path(passed.name).name, format=format, low=low, high=high)
        if output == "-":
            _print(passed)
            return
        _save(passed, Path(output))
    if as_json:
        print_json(result)
    else:
        note(f"Exported {counted(result['records'], 'record')} to {output}.")


def _given(key: object, value: object) -> dict[str, object]:
    """Null would be left out as an argument, so it travels as a batch of one."""
    return {"records": [{"key": key, "value": None}]} if value is None else {"key": key, "value": value}


def _key(text: str) -> object:
    """A number only if it is spelled as JSON would spell it again, so that 007 and 1.50 stay text."""
    key = _value(text)
    if type(key) in (int, float):
        return key if repr(key) == text and not text.endswith(".0") and text != "-0" else text
    return key if isinstance(key, list | str) else text


def _value(text: str) -> object:
    def refuse(word: str) -> None:
        raise ValueError(word)

    def finite(digits: str) -> float:
        if abs(number := float(digits)) == float("inf"):
            raise ValueError(digits)
        return number

    with suppress(ValueError, RecursionError):
        return json.loads(text, parse_constant=refuse, parse_float=finite)
    if text.lstrip().startswith("{"):
        note("note: that is not valid JSON, so it counts as text")
    return text


def _stdin() -> str:
    raw = sys.stdin.buffer.read(_MAX_VALUE_BYTES + 1)
    if len(raw) > _MAX_VALUE_BYTES:
        raise SyncdError(f"the value is larger than {_MAX_VALUE_BYTES >> 20} MiB; make it smaller")
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        raise SyncdError(
            "the value is not UTF-8 text; binary values go through the HTTP or Python API"
        ) from None
    return text.removesuffix("\n").removesuffix("\r")


@contextmanager
def _transfer() -> Iterator[IO[bytes]]:
    """A private file that the daemon can reach."""
    from tempfile import NamedTemporaryFile

    home = current_home()
    home.require()
    with home.transferring(), NamedTemporaryFile(dir=home.transfer) as file:
        yield file


def _copy(source: IO[bytes], target: IO[bytes]) -> None:
    while chunk := source.read(1 << 20):
        target.write(chunk)
    target.flush()


def _save(source: IO[bytes], path: Path) -> None:
    """An earlier export is replaced whole or not at all. A device or a pipe is written as it is."""
    if not path.is_file():
        with path.open("wb") as file:
            _copy(source, file)
        return
    path = path.resolve()
    draft = path.with_name(f".syncd-{os.urandom(6).hex()}")
    try:
        with draft.open("xb") as file:
            draft.chmod(path.stat().st_mode)
            _copy(source, file)
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _print(file: IO[bytes]) -> None:
    if sys.stdout.isatty():
        for line in file:
            say("    ".join(line.decode().rstrip("\r\n").split("\t")))
        return
    try:
        _copy(file, sys.stdout.buffer)
    except BrokenPipeError:
        quit_unread(sys.stdout)
