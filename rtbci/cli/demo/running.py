"""What each part of the demo runs on: the service, a source of streams, and a client that prints."""

import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from rtbci.base.threads import Worker
from rtbci.bus.client import subscribe
from rtbci.cli.lines import describe_event
from rtbci.cli.terminal import say
from rtbci.engine.config import Config
from rtbci.engine.model import Model
from rtbci.events import Event, Pose
from rtbci.kernels.compile import compile_deferred
from rtbci.live.service import Service
from rtbci.lsl.discovery import Discovery

POSE_EVERY = 25  # of those in movement, so that poses do not drown the rest
LONGEST_PART_S = 120.0  # a part that takes longer is stuck, as when a firewall hides the streams
MOVING = 0.9  # a pose's probability of movement, from which it counts as one


class Interrupted(Exception):
    """The user has ended the demo."""


def compile_kernels(names: Sequence[str], interrupt: threading.Event) -> None:
    """From the last to the first, so as to meet the workers on the way."""
    for name in reversed(names):
        if interrupt.is_set():
            raise Interrupted
        compile_deferred(name)


class DemoPart(ExitStack):
    """One part of the demo. It is over as soon as any of its workers ends, and raises what they raised."""

    def __init__(self, interrupt: threading.Event) -> None:
        super().__init__()
        self.over = threading.Event()
        self.discovery = Discovery()
        self._interrupt = interrupt

    def start(self, work: Callable[[threading.Event], object]) -> None:
        worker = Worker("demo", work, self.over, ended=Worker.stop)
        for ending in worker.raise_failure, worker.wait, worker.stop:  # called in reverse
            self.callback(ending)

    def serve(self, config: Config, model: Model, topics: Sequence[str]) -> str:
        """Start the service, subscribe to these of its events, and return its endpoint."""
        service = Service(config, model, self.over, self.discovery)
        self.start(lambda _: service.run())
        self._subscription = self.enter_context(subscribe(service.endpoint, topics=topics))
        return service.endpoint

    def follow(self) -> list[Event]:
        """Print the service's events until the part is over, and return them."""
        received = []
        deadline_s = time.monotonic() + LONGEST_PART_S
        while time.monotonic() < deadline_s:
            event = self._subscription.receive(0.3)
            if self._interrupt.is_set():
                raise Interrupted
            if event:
                received.append(event)
                if not isinstance(event, Pose) or (event.moving > MOVING and event.seq % POSE_EVERY == 0):
                    say(describe_event(event))
            elif self.over.is_set():
                break
        return received
