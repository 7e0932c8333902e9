"""surface.txt lists what is public. Lines may be added to it, but none may change or go.

`python -m tests.test_surface` prints the list as the code has it. The routes that are no commands, /health,
/metrics and /v1/changes, are held in place by the examples that test_docs.py runs.
"""

import inspect
import re
from pathlib import Path
from types import SimpleNamespace
from typing import get_args

import click
from msgspec import NODEFAULT, UNSET
from msgspec import inspect as types

import syncd
from syncd.cli import program
from syncd.daemon.changes import Change
from syncd.daemon.config_keys import KEYS
from syncd.daemon.metrics import Monitor
from syncd.daemon.registry import COMMANDS
from syncd.daemon.setup import Initialised

ANSWER_ONLY = ("import", "export")
"""Their requests are private to the command line, but `--json` prints their answers."""
PROTOCOLS = ("__aenter__", "__aexit__", "__aiter__", "__anext__")


def command_line(command, path):
    arguments = [
        each.make_metavar(click.Context(command)) for each in command.params if each.opts[0][0] != "-"
    ]
    yield " ".join([path, *arguments])
    for option in command.params:
        if isinstance(option, click.Option) and "--help" not in option.opts:
            value = "|".join(getattr(option.type, "choices", ["VALUE"])) + "..." * option.multiple
            yield " ".join([path, *option.opts, *[value] * (not option.is_flag)])
    for name, each in getattr(command, "commands", {}).items():
        yield from command_line(each, f"{path} {name}")


def parts(kind):
    inner = [getattr(kind, name, None) for name in ("item_type", "value_type")]
    return [*getattr(kind, "types", ()), *filter(None, inner)]


def spell(kind):
    if isinstance(kind, types.LiteralType):
        return "|".join(map(repr, sorted(kind.values)))
    inner = "|".join(sorted({*map(spell, parts(kind))}))
    if isinstance(kind, types.CollectionType):
        return f"[{inner}]"
    if isinstance(kind, types.DictType):
        return f"{{{inner}}}"
    return inner or type(kind).__name__.removesuffix("Type").lower().replace("custom", "any")


def fields(kind, path, defaults=False):
    for field in getattr(kind, "fields", ()):
        optional = defaults and field.default is not NODEFAULT
        default = f" = {field.default!r}" if optional and field.default is not UNSET else ""
        yield f"{path}{field.encode_name}: {spell(field.type)}{default}"
        if field.name != "results":  # each is like the whole
            yield from fields(field.type, f"{path}{field.encode_name}.", defaults)
    for each in parts(kind):
        yield from fields(each, path, defaults)


def http_api():
    for name, command in COMMANDS.items():
        if name not in ANSWER_ONLY:
            yield f"POST /v1/{name}"
            yield from fields(types.type_info(command.request), f"POST /v1/{name} ", defaults=True)
        answer = command.handler.__annotations__["return"]
        for each in get_args(answer) or [answer]:
            yield from fields(types.type_info(each), f"answer {name} ")
    yield from fields(types.type_info(Initialised), "answer init ")
    yield from fields(types.type_info(Change), "answer changes change.")


def metric_names():
    idle = SimpleNamespace(config=SimpleNamespace(collections={}, peers={}))
    return [f"metric {each.name}{'_total' * (each.type == 'counter')}" for each in Monitor(idle).collect()]


def signature(function):
    kind = "async " * (inspect.iscoroutinefunction(function) or inspect.isasyncgenfunction(function))
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    return f"{inspect.Signature(bare)} {kind}".strip()


def python_api():
    for name in syncd.__all__:
        public = getattr(syncd, name)
        if not inspect.isclass(public):
            yield f"python {name}{signature(public)}"
            continue
        slots = getattr(public, "__match_args__", ())
        yield f"python {name}({', '.join(slots) or public.__base__.__name__})"
        for member, value in vars(public).items():
            if (not member.startswith("_") or member in PROTOCOLS) and member not in slots:
                yield f"python {name}.{member}{signature(value) if callable(value) else ''}"


def surface():
    return sorted(
        {
            *command_line(program.syncd, "syncd"),
            *(f"config {section}.{key}".replace(" .", " ") for section in KEYS for key in KEYS[section]),
            *http_api(),
            *metric_names(),
            *python_api(),
        }
    )


def test_the_public_surface_is_the_listed_one():
    listed, found = set(Path(__file__).with_name("surface.txt").read_text().splitlines()), set(surface())
    assert not listed - found, "these were promised, and must keep working"
    assert not found - listed, "make these private, or promise them in surface.txt and the docs"


def test_the_docs_name_every_flag_key_route_and_metric():
    root = Path(__file__).parent.parent
    docs = "".join(page.read_text() for page in [root / "README.md", *root.glob("docs/*.md")])
    named = r"(?:--|^config (?:\w+\.)?|^POST /v1/|^metric )([\w-]+)"
    names = set(re.findall(named, "\n".join(surface()), re.M))
    assert {"dry-run", "offers", "peer-add", "syncd_held"} <= names
    assert names - set(re.findall(r"\w[\w-]*", docs)) == set()


if __name__ == "__main__":
    print(*surface(), sep="\n")
