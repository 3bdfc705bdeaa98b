"""A file that environments read as they go, because it is too large to travel with the problem."""

import io
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import IO


class StreamedFile:
    """On a node that lacks the file, the runtime replaces `open` with one that reads the driver's."""

    def __init__(self, path: Path):
        self.path = path.absolute()
        self.open: Callable[[], IO[bytes]] = partial(io.FileIO, self.path)
