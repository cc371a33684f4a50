"""A small JSON file that the service rewrites in the background; a write that fails can be tried again."""

import json
from pathlib import Path
from typing import Any

from edge.files import MB, FileError, read_text, write_atomic
from edge.runtime.worker import Warn, Worker

VERSION = 1
_MAX_BYTES = 5 * MB  # several times the fullest outbox
_TIMEOUT_S = 1.0


class StoredJson:
    """With no directory, nothing is stored."""

    def __init__(self, directory: Path | None, name: str, warn: Warn) -> None:
        self._path, self._name, self._warn = directory and directory / f"{name}.json", name, warn
        self._unsaved: list[Any] = []
        self._writer = Worker(name, warn, threads=int(bool(directory)))

    def read(self) -> Any:
        """None if there is none. One that cannot be used is set aside, so that it is not overwritten."""
        if self._path is None or not self._path.exists():
            return None
        try:
            document = json.loads(read_text(self._path, _MAX_BYTES))
            if (document["format"], document["version"]) == (f"softfall-{self._name}", VERSION):
                return document["content"]
        except (FileError, ValueError, KeyError, TypeError, RecursionError):
            pass
        self.set_aside()
        return None

    def set_aside(self) -> None:
        if path := self._path:
            self._warn(f"{path} is damaged, or from a newer softfall; it is kept as {path.stem}.unread")
            self._writer.submit(lambda: path.replace(path.with_suffix(".unread")))

    def keep(self, content: Any) -> None:
        """`content` must not change afterwards."""
        self._unsaved = [content]
        self._writer.submit(self._write)

    def retry(self) -> None:
        if self._unsaved:
            self._writer.submit(self._write)

    def close(self) -> None:
        self.retry()
        self._writer.close(_TIMEOUT_S)

    def _write(self) -> None:
        unsaved = self._unsaved
        if unsaved and self._path:
            document = {"format": f"softfall-{self._name}", "version": VERSION, "content": unsaved[0]}
            write_atomic(self._path, json.dumps(document) + "\n")
        unsaved.clear()
