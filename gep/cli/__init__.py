"""The command line. A mistake ends in one line and exit status 2."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from . import commands
from .arguments import parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run `gep` with the arguments `argv`, and return its exit status."""
    # A batch system ends a job with SIGTERM; treating it as Ctrl-C saves the checkpoint.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options = parser().parse_args(argv)
            getattr(commands, options.command)(options)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ValueError, TypeError, OSError, MemoryError) as error:
        _say(f"error: {error}")
        return 2
    except KeyboardInterrupt:
        _say("interrupted; a simulation resumes when you repeat the command")
        return 130
    finally:
        signal.signal(signal.SIGTERM, previous)
    return 0


def _show_warning(message: Any, *location: Any, **more: Any) -> None:
    _say(f"warning: {message}")


def _say(text: str) -> None:
    print("gep:", " ".join(text.split()), file=sys.stderr)
