"""Write the API and command references from the code: python docs/generate.py

They are kept in the repository so that they read as plain files too. A test fails when they are out of date.
"""

import importlib
import inspect
import re
from pathlib import Path

import griffe
import typer

from lp_gym.cli import application

MODULES = ("lp_gym", "lp_gym.envs", "lp_gym.baselines", "lp_gym.evaluation", "lp_gym.agents", "lp_gym.cli")
NOTICE = "<!-- Written by docs/generate.py. Edit the code, not this page. -->"
GENERAL = (
    "Every command has `-h`. `lp-gym --version` prints the version, and `--install-completion` sets up your shell. "
    "`lp-gym --import MODULE`, before a command, imports "
    "[a channel or radio of yours](../tutorials/radio.md#naming-your-class). Many commands share these options:"
)
TABLES = {"parameters": "Argument", "attributes": "Attribute"}
OPTIONS_HEADER = ("| Option | Meaning |", "| --- | --- |")
SHARED = ("--env", "--scenario", "--set", "--seed", "--json")


def api():
    lines = [
        NOTICE,
        "",
        "# API",
        "",
        "These names stay compatible from release to release. Everything else may change.",
    ]
    owners = {}  # A member that several classes inherit is described under the first.
    for module in map(importlib.import_module, MODULES):
        lines += ["", f"## {module.__name__}", "", inspect.getdoc(module)]
        for name in (name for name in module.__all__ if name != "__version__"):
            found = getattr(module, name)
            lines += described(f"### {name}", name, found)
            owner = {key: owners.setdefault(member, name) for key, member in members(found)}
            if shared := [f"[`{key}`](#{(owner[key] + key).lower()})" for key in owner if owner[key] != name]:
                lines += ["", f"It also has {', '.join(shared)}."]
            for key in (key for key in owner if owner[key] == name):
                lines += described(f"#### {name}.{key}", key, getattr(found, key))
    return "\n".join(lines) + "\n"


def members(kind):
    """A class's documented methods and properties, but for those that Gymnasium or SB3 describe."""
    bases = kind.__mro__ if inspect.isclass(kind) else ()
    theirs = {key for base in bases if not base.__module__.startswith("lp_gym") for key in vars(base)}
    names = dict.fromkeys(key for base in bases for key in vars(base) if key[0] != "_" and key not in theirs)
    found = ((key, inspect.getattr_static(kind, key)) for key in names)
    return [(key, getattr(kind, key)) for key, each in found if hasattr(each, "__get__") and each.__doc__]


def described(heading, name, found):
    lines = ["", heading]
    if inspect.isfunction(found) or inspect.ismethod(found) or (inspect.isclass(found) and "Args:" in found.__doc__):
        kept = [
            each.replace(annotation=each.empty)
            for each in inspect.signature(found).parameters.values()
            if each.name != "self"
        ]
        call = f"{name}{inspect.Signature(kept)}".replace("'", '"')  # The quotes that ruff wants.
        lines += [
            "",
            "```py",
            call if len(call) <= 88 else call.replace("(", "(\n    ", 1).replace(", ", ",\n    ")[:-1] + "\n)",
            "```",
        ]
    for section in griffe.Docstring(inspect.getdoc(found)).parse(
        "google", warnings=False, returns_multiple_items=False, returns_named_value=False
    ):
        kind = section.kind.value
        if kind in TABLES:
            lines += ["", f"| {TABLES[kind]} | Meaning |", "| --- | --- |"]
            lines += [f"| `{each.name}` | {cell(each.description)} |" for each in section.value]
        elif kind == "returns":
            # griffe takes whatever stands before a colon for a type.
            parts = section.value[0].annotation, section.value[0].description
            lines += ["", f"**Returns:** {cell(': '.join(str(part) for part in parts if part))}"]
        elif kind == "raises":
            for each in section.value:
                lines += ["", f"**Raises** `{each.annotation}`: {cell(each.description)}"]
        elif kind == "admonition":
            # Under the usual name, pycon, ruff would reformat the example.
            lines += ["", "```python-console", section.value.contents, "```"]
        else:
            lines += ["", section.value]
    return lines


def commands():
    group = typer.main.get_command(application())
    shared = {row(each): each.opts[0] for each in group.commands["benchmark"].params if each.opts[0] in SHARED}
    lines = [NOTICE, "", "# Commands", "", group.help, "", GENERAL, "", *OPTIONS_HEADER, *shared]
    for name, command in group.commands.items():
        rows = [row(each) for each in command.params]
        arguments = "".join(f" {each.metavar}" for each in command.params if each.param_type_name == "argument")
        lines += [
            "",
            f"## lp-gym {name}",
            "",
            inspect.cleandoc(command.help),
            "",
            "```text",
            f"lp-gym {name}{arguments} [OPTIONS]",
            "```",
            "",
            *OPTIONS_HEADER,
            *(each for each in rows if each not in shared),
            "",
            "Shared options: " + ", ".join(f"`{shared[each]}`" for each in rows if each in shared) + ".",
        ]
    return "\n".join(lines) + "\n"


def row(option):
    words = option.opts[:1] if option.param_type_name == "option" else []
    meaning = cell(option.help)
    if not getattr(option, "is_flag", False):
        words.append(option.metavar or "N")
        if option.default is not None and "Default" not in meaning:
            meaning += f" Default: {option.default}."
    return f"| `{' '.join(words)}` | {meaning} |"


def cell(text):
    return re.sub(r"\s+", " ", text).replace("|", "\\|")


PAGES = {Path(__file__).parent / "reference" / f"{write.__name__}.md": write for write in (api, commands)}

if __name__ == "__main__":
    for path, write in PAGES.items():
        path.write_text(write(), encoding="utf-8")
