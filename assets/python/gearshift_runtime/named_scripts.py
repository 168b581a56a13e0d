"""Does what "pipenv run" and "pdm run" do: runs the project's script of the given name, or else that command."""

import json
import os
import sys


def main(tool, name, *arguments):
    # The build wrote each script as a line of shell.
    with open(os.path.join(os.path.dirname(__file__), "scripts.json"), encoding="utf-8") as file:
        line = json.load(file)[tool].get(name)
    if line is not None:
        os.execv("/bin/sh", ["sh", "-c", line + ' "$@"', name, *arguments])
    command = ["python", name] if name.endswith(".py") else [name]
    try:
        os.execvp(command[0], command + list(arguments))
    except FileNotFoundError:
        print(name + ": command not found", file=sys.stderr)
        sys.exit(127)


main(*sys.argv[1:])
