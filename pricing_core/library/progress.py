"""A progress bar for long work, in a terminal or a notebook."""

import shutil
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Work that ends sooner shows nothing.
_QUIET_SECONDS = 0.5
_REFRESH_SECONDS = 0.2
_WIDTH = 70
_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"


def is_watched() -> bool:
    """Whether somebody is likely to be looking at standard error."""
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on standard error during a `with` block, which reports its share done.

    A thread of its own redraws it, so that the clock runs on through work that reports nothing.
    """
    done = 0.0
    ended = threading.Event()

    def report(share: float) -> None:
        nonlocal done
        done = share

    def draw() -> None:
        if ended.wait(_QUIET_SECONDS):
            return
        from tqdm import tqdm

        # Left to itself, tqdm draws nothing on a terminal that does not know its own size.
        size = {"ncols": min(shutil.get_terminal_size().columns - 1, _WIDTH), "nrows": 2}
        with tqdm(desc=label, total=1, leave=False, bar_format=_FORMAT, **size) as bar:
            while not ended.wait(_REFRESH_SECONDS):
                bar.n = min(done, 1)
                bar.refresh()

    drawing = threading.Thread(target=draw, daemon=True)
    drawing.start()
    try:
        yield report
    finally:
        ended.set()
        drawing.join()
