"""The entry point: run one command, and turn whatever ends it into a message and an exit status."""

from __future__ import annotations

import importlib
import os
import sys
from collections.abc import Callable, Sequence

from diag_cli import exits
from diag_cli.arguments import parser
from diag_cli.terminal import complain
from diag_core.errors import InputError


def main(argv: Sequence[str] | None = None) -> int:
    def run() -> int:
        words = sys.argv[1:] if argv is None else list(argv)
        if words[:1] == ["run"]:  # its flags are Ryu's and the apps'
            from ryu_apps.launcher import launch

            return launch("ringdiag run", words[1:], "ryu_apps.diagnoser")
        args = parser().parse_args(words)
        if args.command == "run":
            raise InputError("run must be the first word; the flags after it are Ryu's")
        # Imported only now, so that no command waits for what another needs.
        module = importlib.import_module(f"diag_cli.{args.module}")
        status: int = getattr(module, args.command)(args)
        return status

    return guarded(run)


def guarded(run: Callable[[], int]) -> int:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # the caller closed it
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
    try:
        return run()
    except InputError as error:
        complain(str(error))
        return exits.WRONG_INPUT
    except exits.NoAnswer as error:
        complain(str(error))
        return exits.INCONCLUSIVE
    except KeyboardInterrupt:
        return exits.INTERRUPTED
    except BrokenPipeError:
        return exits.PIPE_CLOSED
    except OSError as error:
        complain(str(error))
        return exits.INCONCLUSIVE
    except Exception:
        # Left to Python, a crash would exit with 1, which says that a link has failed.
        sys.excepthook(*sys.exc_info())
        return exits.INCONCLUSIVE
    finally:
        _abandon_stuck_output()


def _abandon_stuck_output() -> None:
    """Python would try it again on exit, complain, and change the exit status."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
