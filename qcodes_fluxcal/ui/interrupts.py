"""Making every request to stop an exception, so that the rack ramps back."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

_TERMINATIONS = ("SIGTERM", "SIGHUP", "SIGBREAK")


@contextmanager
def interruptible(*, terminations: bool = False) -> Iterator[list[int]]:
    """Let Ctrl-C raise ``KeyboardInterrupt`` in the block, and on request SIGTERM and its kin too.

    Yields a list, which holds the termination signal once one has arrived.
    """
    received: list[int] = []

    def as_interrupt(number: int, frame: FrameType | None) -> None:
        # A repeated signal must not cut short the ramp that the first one started.
        if received:
            return
        received.append(number)
        # Through the present SIGINT handler, which the rack swaps to shield each write.
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    handlers: dict[int, Any] = {signal.SIGINT: signal.default_int_handler}
    for name in _TERMINATIONS if terminations else ():
        # Under nohup a hang-up is ignored, and stays so.
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            handlers[getattr(signal, name)] = as_interrupt
    if threading.current_thread() is not threading.main_thread():
        handlers = {}
    before = {number: signal.signal(number, handler) for number, handler in handlers.items()}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
