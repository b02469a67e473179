"""Progress of long work. The library reports it here; the command line installs a display that draws it."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float], AbstractContextManager[Advance]]

logger = logging.getLogger("igr")
_SECONDS_BETWEEN_LINES = 5.0


@contextmanager
def _log_lines(description: str, total: float) -> Iterator[Advance]:
    """Log an estimate now and then: the first as a warning, which Python shows by default, the rest as info."""
    start = last = time.monotonic()
    done = 0.0

    def advance(amount: float) -> None:
        nonlocal done, last
        done += amount
        now = time.monotonic()
        left = (now - start) * (total - done) / done if done else 0.0
        if now - last > _SECONDS_BETWEEN_LINES and left > _SECONDS_BETWEEN_LINES:
            level = logging.WARNING if last == start else logging.INFO
            logger.log(level, "%s: %.0f%% done, about %.0f s to go.", description, 100 * done / total, left)
            last = now

    yield advance


display: ContextVar[Display] = ContextVar("display", default=_log_lines)


def task(description: str, total: float) -> AbstractContextManager[Advance]:
    """`with task("Scanning", 100) as advance: ... advance(1)`."""
    return display.get()(description, total)
