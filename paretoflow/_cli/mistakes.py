"""What to tell a user whose command line could not be read."""

import difflib
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from paretoflow._cli.arguments import TABLES, Parser
from paretoflow._errors import InputError, suggestion
from paretoflow._text import command_line, quoted

# A word processor turns two hyphens into a dash.
_FLAG = re.compile(r"[-\u2010-\u2015\u2212]+([^\W\d]\S*)")


def explained(complaint: str, words: Sequence[str], commands: Mapping[str, Parser]) -> str:
    """argparse's `complaint` about `words`, or a better one, with the remedy."""
    if not words or words[0] not in commands:
        return _no_command(words, commands)
    name = words[0]
    see_help = f"`paretoflow {name} --help` lists what it takes."
    for word in words[1 : words.index("--") if "--" in words else None]:
        flag = word.partition("=")[0]
        if (found := _FLAG.fullmatch(flag)) and flag not in commands[name].flags:
            return f"{name} has no flag {flag}. {_meant(found[1], name, commands) or see_help}"
    if complaint.startswith("unrecognized arguments: "):
        return _stray(commands[name].parse_known_args(words[1:])[1], words, see_help)
    return f"{complaint[0].upper()}{complaint[1:]}. {see_help}"


def refuse_file_as_store(name: str) -> None:
    path = Path(name).expanduser()
    suffix = path.suffix.lower() if os.path.isfile(path) else ""
    if suffix == ".zip":
        raise InputError(f"{name} is a zip archive. Unpack it, and name the store's folder.")
    if suffix in (".inp", ".toml"):
        raise InputError(
            f"{name} is an input, and this command needs the store that a run makes of it. "
            f"To make one: {command_line('run', name)}"
        )


def _no_command(words: Sequence[str], commands: Mapping[str, Parser]) -> str:
    listed = f"The commands are {', '.join(commands)}."
    if not words or words[0].startswith("-"):
        return f"Name a command first. {listed} To see one work: paretoflow design case-study"
    if words[0].lower().endswith((".inp", ".toml")):
        return f"Name a command before the file: {command_line('design', *words)}"
    return f"There is no command '{words[0]}'.{suggestion(words[0], commands)} {listed}"


def _meant(typed: str, name: str, commands: Mapping[str, Parser]) -> str:
    spelt = "--" + typed.lower().replace("_", "-")
    known = [flag for command in commands.values() for flag in command.flags]
    tables = ["--" + table.replace("_", "-") for table in TABLES]
    own = commands[name].flags
    if spelt == "--config" and name in ("run", "check"):
        return 'Give the .toml file in place of the network, and in it: network = "model.inp"'
    # A flag that exists elsewhere was hardly mistyped, however like one of this command's it is.
    meant = spelt if spelt in known + tables else _nearest(spelt, known + tables)
    if meant in own:
        return f"Did you mean {meant}?"
    if meant in tables:
        key = meant[2:].replace("-", "_")
        return f"{key} is a table, so it goes in a .toml file. See docs/configuration.md."
    near = _nearest(spelt, own)
    owners = [other for other, command in commands.items() if meant in command.flags]
    elsewhere = f"{meant} belongs to {' and '.join(owners)}." if owners else ""
    return f"{elsewhere} Did you mean {near}?".strip() if near else elsewhere


def _nearest(spelt: str, flags: Iterable[str]) -> str:
    """The hyphens are left out, since they would make any two short flags alike."""
    names = [flag[2:] for flag in flags if flag.startswith("--")]
    typed = spelt[2:]
    close = difflib.get_close_matches(typed, names, n=1, cutoff=0.7)
    close += [n for n in sorted(names, key=len) if n.startswith(typed) or typed.startswith(n)]
    return f"--{close[0]}" if close else ""


def _stray(extra: Sequence[str], words: Sequence[str], see_help: str) -> str:
    """Words that belong to no flag are mostly the rest of a value with a space in it."""
    at = max(i for i, word in enumerate(words) if word == extra[0])
    before = words[at - 1].rpartition("=")[2] if words[at - 1].startswith("-") else words[at - 1]
    if before.startswith("-"):
        return f"{before} takes no value, so leave out '{extra[0]}'. {see_help}"
    return (
        f"'{extra[0]}' belongs to no flag. Put a value that has a space in quotes, as in "
        f"{quoted(f'{before} {extra[0]}')}, and commas between the items of a list."
    )
