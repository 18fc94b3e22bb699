"""The command line. A command is a module that parses and prints, and imports its work when it runs."""

import argparse
import sys
from collections.abc import Sequence

from sfmpipe.cli import benchmark, clean, demo, dense, evaluate, export, locate, markers, reproduce, run, view
from sfmpipe.cli.failures import exit_code_of
from sfmpipe.errors import InputError

COMMANDS = {
    "run": run,
    "demo": demo,
    "dense": dense,
    "view": view,
    "export": export,
    "locate": locate,
    "markers": markers,
    "clean": clean,
    "evaluate": evaluate,
    "benchmark": benchmark,
    "reproduce": reproduce,
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="sfmpipe", description="Photos in, camera poses and a 3D model out.", allow_abbrev=False
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, module in COMMANDS.items():
        purpose = (module.__doc__ or name).splitlines()[0]
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        command.set_defaults(parser=command)
        module.configure(command)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    parser = build_parser()
    args, unknown = parser.parse_known_args(arguments)
    if unknown:  # the command's own usage has the flag that was meant
        getattr(args, "parser", parser).error(f"unrecognized arguments: {' '.join(unknown)}")
    if args.version:
        from importlib.metadata import version

        print(f"sfmpipe {version('sfmpipe')}")
        return 0
    if args.command is None:
        parser.print_help(sys.stderr)
        return InputError.exit_code
    return exit_code_of(lambda: COMMANDS[args.command].execute(args), parser.prog)
