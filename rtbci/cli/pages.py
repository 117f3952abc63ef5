"""Commands that show something: the demo, `start`, the monitor and the stimulus page."""

import threading
from pathlib import Path
from typing import Annotated, Literal

import typer

from rtbci.cli.terminal import Overrides, SecretKey, ServerKey, leave_on_signal, prepare_for_lsl, stop_on_signal

Port = Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1; 0 takes any free one.")]
NoBrowser = Annotated[bool, typer.Option("--no-browser", help="Only print the address.")]
ENDPOINT = "tcp://127.0.0.1:5555"


def demo(
    web: Annotated[
        bool, typer.Option("--web", help="Open the speller of `rtbci start`, with a simulated person.")
    ] = False,
    no_browser: NoBrowser = False,
) -> None:
    """See it all work, with no hardware."""
    from rtbci.cli.demo import run_demo

    run_demo(web, not no_browser)


def start(
    paradigm: Literal["speller", "oddball", "motion"],
    folder: Annotated[Path, typer.Option(metavar="DIR", help="Where everything is kept.")] = Path("~/rtbci-data"),
    config: Annotated[Path | None, typer.Option(metavar="FILE", help="Begin from this config.")] = None,
    simulate: Annotated[bool, typer.Option("--simulate", help="Use a simulated person.")] = False,
    port: Port = 8052,
    no_browser: NoBrowser = False,
    overrides: Overrides = None,
) -> None:
    """Go from the amplifier to decisions, in one page."""
    prepare_for_lsl()
    from rtbci.app.launch import run_start

    stop = stop_on_signal(threading.Event())
    run_start(paradigm, folder, stop, port, not no_browser, config, simulate, overrides or ())


def monitor(
    endpoint: Annotated[str, typer.Argument(help="The service.")] = ENDPOINT,
    port: Port = 8050,
    no_browser: NoBrowser = False,
    server_key: ServerKey = None,
    secret_key: SecretKey = None,
) -> None:
    """Watch a service in the browser."""
    leave_on_signal()
    from rtbci.bus.client import subscribe
    from rtbci.web.monitor import TOPICS, serve_monitor

    with subscribe(endpoint, topics=TOPICS, server_key=server_key, secret_key=secret_key) as subscription:
        serve_monitor(subscription, endpoint, port, not no_browser, stop_on_signal(threading.Event()))


def present(
    paradigm: Literal["oddball", "speller"],
    port: Port = 8051,
    no_browser: NoBrowser = False,
    endpoint: Annotated[str, typer.Option(help="The service whose selections free spelling shows.")] = ENDPOINT,
    server_key: ServerKey = None,
    secret_key: SecretKey = None,
) -> None:
    """Show stimuli in the browser, and send their markers over LSL."""
    prepare_for_lsl()
    from rtbci.bus.client import subscribe
    from rtbci.web.present import TOPICS, serve_stimuli

    with subscribe(endpoint, topics=TOPICS, server_key=server_key, secret_key=secret_key) as subscription:
        serve_stimuli(paradigm, subscription, port, not no_browser, stop_on_signal(threading.Event()))
