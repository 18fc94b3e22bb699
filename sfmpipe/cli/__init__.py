"""The command line. A command is a module that parses and prints, and imports its work when it runs."""

import argparse
import io
import os
import sys
from collections.abc import Sequence

from sfmpipe.cli import benchmark, demo, dense, evaluate, export, reproduce, run, view
from sfmpipe.errors import InputError, SfmpipeError
from sfmpipe_files.text import DataError

COMMANDS = {
    "run": run,
    "demo": demo,
    "dense": dense,
    "view": view,
    "export": export,
    "evaluate": evaluate,
    "benchmark": benchmark,
    "reproduce": reproduce,
}
_INTERRUPTED = 130  # what shells report for Ctrl-C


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
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a photo's name may fit no encoding
    try:
        COMMANDS[args.command].execute(args)
    except (SfmpipeError, DataError) as error:
        print(f"sfmpipe: {error}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        return getattr(error, "exit_code", InputError.exit_code)
    except KeyboardInterrupt:
        print("sfmpipe: interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:  # the reader, `head` say, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
