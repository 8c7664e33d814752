"""What the user docs show. ``python -m tests.surface`` writes it to released_surface.json."""

import dataclasses
import importlib
import inspect
import json
import re
from importlib import metadata
from pathlib import Path

import click
import pennylane as qml

import elf_pl as elf
from elf_pl.cli import cli

RELEASED = Path(__file__).with_name("released_surface.json")
PLUGINS = ("elf_pl_braket", "elf_pl_google", "elf_pl_ibm", "elf_pl_ionq")
ATTRIBUTES = ("elf_pl.plots", "elf_pl.theory", "elf_pl.appendix")
NAMESPACES = ("elf_pl", "elf_pl.plugin", *ATTRIBUTES, *PLUGINS)
ONLY_RETURNED = ("elf_pl.Job", "elf_pl.Provenance")  # no user builds these
PAGES = [page for page in RELEASED.parents[1].glob("docs/*.md") if page.stem not in ("contributing", "glossary")]
IN_THE_MANUAL = {word for page in PAGES for word in re.findall(r"[`.](\w+)", page.read_text(encoding="utf-8"))}


def _namespace(name):
    return getattr(elf, name.partition(".")[2]) if name in ATTRIBUTES else importlib.import_module(name)


def _arguments(name, function):
    """Yield each argument with its place, if it may be given by place, and its default."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        where = place if argument.kind == argument.POSITIONAL_OR_KEYWORD else argument.kind.name.lower()
        yield f"{name}({where}: {argument.name})"  # an argument may gain a default, but not lose or change one
        if argument.default is not argument.empty:
            yield f"{name}({where}: {argument.name} = {argument.default!r})"


def _is_shown(kind, member):
    """The reference has each member that has a docstring, or that its class's names."""
    own = inspect.getattr_static(kind, member, None)
    has_a_docstring = (inspect.isfunction(own) or hasattr(own, "__get__")) and own.__doc__
    return has_a_docstring or member in IN_THE_MANUAL or re.search(rf"\b{member}(``|[:,])", kind.__doc__ or "")


def _members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("elf_pl")]
    if name not in ONLY_RETURNED and any("__init__" in vars(base) or "__new__" in vars(base) for base in ours):
        yield from _arguments(name, kind)
    if issubclass(kind, elf.Backend):  # what a backend inherits is shown once, for its base class
        ours = [kind] if name in ("elf_pl.Backend", "elf_pl.QueuedBackend") else []
    members = {member for base in ours for member in vars(base) if not member.startswith("_")}
    if dataclasses.is_dataclass(kind):
        members |= {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    for member in (member for member in members if _is_shown(kind, member)):
        yield f"{name}.{member}"
        if inspect.isfunction(method := getattr(kind, member, None)):
            yield from _arguments(f"{name}.{member}", method)


def _python():
    for space in NAMESPACES:
        for short in _namespace(space).__all__:
            name, value = f"{space}.{short}", getattr(_namespace(space), short)
            yield name
            if inspect.isclass(value):
                yield from _members(name, value)
            elif callable(value):
                yield from _arguments(name, value)
    yield from _members("elf.qubit", type(qml.device("elf.qubit")))


def _command():
    for name, command in cli.commands.items():
        for option in command.params:
            yield from (f"elf-pl {name} {flag}" for flag in (*option.opts, *option.secondary_opts))
            if isinstance(option.type, click.Choice):
                yield from (f"elf-pl {name} {option.opts[0]} {choice}" for choice in option.type.choices)


def _keys(name, data):
    for key, value in data.items():
        yield f"{name}.{key}"
        inner = value[0] if isinstance(value, list | tuple) and value else value
        if isinstance(inner, dict):
            yield from _keys(f"{name}.{key}", inner)


def _json():
    result = elf.estimate(qml.RY(1.0, 0), "Z0", 0.1, backend=elf.Emulator(elf.Noise(0.9)), seed=0)
    yield from _keys("json result", result.to_dict())
    yield from _keys("json forecast", dataclasses.asdict(elf.plan(0.1)))


def _entry_points():
    for package in ("elf_pl", *PLUGINS):
        for point in metadata.distribution(package).entry_points:
            point.load()
            yield f"entry point {point.group} {point.name}"


def surface():
    return {*_python(), *_command(), *_json(), *_entry_points()}


if __name__ == "__main__":
    RELEASED.write_text(json.dumps(sorted(surface()), indent=0) + "\n")
