"""The command line: parse, call, print. Commands import what they need when they run, so `--help` is quick. Private."""

import errno
import gc
import io
import logging
import os
import sys
from typing import Annotated

import typer

from rtbci.base.blas import THREAD_COUNT_VARIABLES
from rtbci.base.errors import InputError, log, printable
from rtbci.cli import amplifier, batch, live, offline, pages, recordings, setup
from rtbci.cli.terminal import LogHandler

__all__: list[str] = []

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    pages.demo,
    pages.start,
    live.streams,
    amplifier.amplifier,
    setup.init,
    offline.calibrate,
    offline.revert,
    live.run,
    live.replay,
    live.listen,
    offline.process,
    offline.erp,
    offline.evaluate,
    batch.batch,
    recordings.inspect,
    recordings.simulate,
    pages.monitor,
    pages.present,
    live.person,
    setup.keys,
    setup.schema,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print("rtbci", version("rtbci"))
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """EEG in over LSL, decisions out over ZeroMQ. Start with `rtbci demo`."""


def main() -> None:
    # The matrices are small: a pool of BLAS threads would only spin, and take cores from other rigs.
    for name in THREAD_COUNT_VARIABLES:
        os.environ.setdefault(name, "1")
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every console can show every label
    gc.set_threshold(50_000)  # start-up makes many objects and no garbage
    log.addHandler(LogHandler())
    log.setLevel(logging.INFO)
    try:
        _run_command()
    except InputError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        sys.exit(2)
    except (OSError, MemoryError) as error:
        if not isinstance(error, BrokenPipeError):  # a reader such as `head` has had enough
            print(f"error: {printable(_describe_failure(error))}", file=sys.stderr)
        _discard_output()
        sys.exit(1)


def _run_command() -> None:
    try:
        app(prog_name="rtbci")
    finally:
        if sys.stdout:  # there is none under pythonw
            sys.stdout.flush()  # now, while a full disk can still be reported


def _describe_failure(error: OSError | MemoryError) -> str:
    if isinstance(error, MemoryError):
        return "there is not enough memory. Close other programs, or use fewer channels."
    cause = error.strerror or str(error)
    if error.filename:
        cause += f' ("{error.filename}")'
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{cause}. Free some space, or write elsewhere."
    return f"{cause}."


def _discard_output() -> None:
    """Or Python would try to flush it at exit, and complain again."""
    if sys.stdout:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
