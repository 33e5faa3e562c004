"""A bar that counts a query's draws, once it has kept the user waiting."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

PATIENCE = 5.0  # seconds


class _Progress:
    def __init__(self, description: str) -> None:
        self.description, self.start, self.count = description, time.monotonic(), 0
        self.bar: Any = None

    def advance(self, count: int) -> None:
        self.count += count
        if self.bar is not None:
            self.bar.update(count)
        elif time.monotonic() - self.start >= PATIENCE:
            self.bar = tqdm(
                desc=self.description,
                initial=self.count,
                unit=" draws",
                unit_scale=True,
                leave=False,
                mininterval=1.0,
            )


_current: ContextVar[_Progress | None] = ContextVar("progress", default=None)


@contextmanager
def showing_progress(description: str) -> Iterator[None]:
    """Run a query. One inside another counts towards the outer one's bar."""
    if _current.get() is not None:
        yield
        return
    token = _current.set(progress := _Progress(description))
    try:
        yield
    finally:
        _current.reset(token)
        if progress.bar is not None:
            progress.bar.close()


def advance(count: int) -> None:
    if (progress := _current.get()) is not None:
        progress.advance(count)
