"""The command that streams a BrainFlow board."""

import threading
from typing import Annotated

import typer

from rtbci.base.errors import InputError, listed, log
from rtbci.cli.terminal import prepare_for_lsl, say, stop_on_signal


def amplifier(
    board: Annotated[
        str | None, typer.Argument(metavar="BOARD", help="As BrainFlow names it: cyton, muse_2, synthetic, ...")
    ] = None,
    list_boards: Annotated[bool, typer.Option("--list", help="List the boards, and what each needs.")] = False,
    serial_port: Annotated[str, typer.Option(metavar="PORT", help="Of its dongle: COM3, /dev/ttyUSB0, ...")] = "",
    mac_address: Annotated[str, typer.Option(metavar="ADDRESS", help="Of a Bluetooth board.")] = "",
    serial_number: Annotated[str, typer.Option(metavar="TEXT", help="Chooses among several boards.")] = "",
    ip_address: Annotated[str, typer.Option(metavar="ADDRESS", help="Of a network board.")] = "",
    ip_port: Annotated[int | None, typer.Option(min=1, max=65535, help="For a network board.")] = None,
    other_info: Annotated[str, typer.Option(metavar="TEXT", help="BrainFlow's `other_info`.")] = "",
    timeout: Annotated[int | None, typer.Option(min=1, max=600, help="Seconds to search for the board.")] = None,
    commands: Annotated[
        list[str] | None, typer.Option("--command", metavar="TEXT", help="Send this to the board first. Repeatable.")
    ] = None,
    labels: Annotated[str, typer.Option(metavar="A,B,...", help="Where the electrodes are, in order.")] = "",
    name: Annotated[str, typer.Option("--name", metavar="NAME", help="Of the stream. Default: brainflow-BOARD.")] = "",
    file: Annotated[str, typer.Option("--file", metavar="FILE", help="For playback_file: what BrainFlow saved.")] = "",
    motion_file: Annotated[str, typer.Option(metavar="FILE", help="For playback_file: the auxiliary preset's.")] = "",
    master_board: Annotated[str, typer.Option(metavar="BOARD", help="For playback_file and streaming.")] = "",
    loop: Annotated[bool, typer.Option("--loop", help="For playback_file: start again at the end.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show BrainFlow's own log.")] = False,
) -> None:
    """Stream a BrainFlow board over LSL, with labels, units, markers and motion. Needs the extra `brainflow`."""
    if list_boards:
        _list_boards()
        return
    if board is None:
        raise InputError("name a board, such as synthetic. `rtbci amplifier --list` shows them all.")
    prepare_for_lsl()
    from rtbci.amplifier.bridge import LONGEST_RELEASE_S, Bridge
    from rtbci.amplifier.library import brainflow
    from rtbci.amplifier.settings import BoardSettings
    from rtbci.base.threads import Worker
    from rtbci.streams.info import StreamInfo

    settings = BoardSettings(
        board=board,
        serial_port=serial_port,
        mac_address=mac_address,
        serial_number=serial_number,
        ip_address=ip_address,
        ip_port=ip_port or 0,
        other_info=other_info,
        timeout=timeout or 0,
        commands=tuple(commands or ()),
        labels=labels,
        name=name,
        file=file,
        motion_file=motion_file,
        master_board=master_board,
        loop=loop,
    )
    bridge = Bridge(settings)
    if verbose:
        brainflow().BoardShim.enable_dev_board_logger()

    def announce(streams: list[StreamInfo]) -> None:
        for stream in streams:
            named = listed(channel.label for channel in stream.channels)
            details = f", {stream.rate_hz:g} Hz: {named}" if stream.rate_hz else ""
            log.info('streaming "%s" (type %s)%s', stream.name, stream.type, details)

    log.info("opening %s", bridge.settings.board)
    stop = stop_on_signal(threading.Event())
    worker = Worker("board", lambda stop: bridge.run(stop, announce), stop, ended=lambda _: stop.set())
    while not stop.wait(0.1):  # on Windows, a wait with no end hears no Ctrl-C
        pass
    worker.wait(LONGEST_RELEASE_S)
    worker.raise_failure()


def _list_boards() -> None:
    from rtbci.amplifier.library import board_ids, descriptions
    from rtbci.amplifier.streams import usual_labels
    from rtbci.devices.brainflow_boards import family_of

    for board in board_ids():
        facts = []
        if main := descriptions(board).get(0):
            facts.append(f"{len(usual_labels(board))} electrodes, {main['sampling_rate']} Hz")
        if needs := family_of(board).needs:
            facts.append("needs " + ", ".join(f"--{key.replace('_', '-')}" for key in needs))
        say(f"{board:30}{'; '.join(facts)}")
