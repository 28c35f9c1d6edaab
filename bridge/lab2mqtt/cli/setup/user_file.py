"""The file that `init` writes or extends."""

import os
import shlex
import signal
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from lab2mqtt.config.document import read_document
from lab2mqtt.config.file import interpret
from lab2mqtt.config.insertion import Values, with_values
from lab2mqtt.config.model import Config
from lab2mqtt.config.problems import Report, unreadable
from lab2mqtt.config.text import decode, encode_like, read_content
from lab2mqtt.errors import ConflictError, StorageError
from lab2mqtt.tasks import STOP_SIGNALS

from ..common import FILE_VARIABLE, USUAL_FILE

_HEADER = (
    "# `lab2mqtt check` shows how this file is understood; `lab2mqtt init` adds new devices.\n"
)
_PRIVATE, _USUAL = 0o600, 0o666


class UserFile:
    """The configuration file that `init` writes or extends.

    Saving keeps the file's other text, encoding, owner, access rights and links.
    """

    def __init__(self, path: Path) -> None:
        """Raises ConfigError for a faulty file, and StorageError if it could not be saved."""
        self.path = path
        self._target = Path(os.path.realpath(path))
        self._content = self._read()
        self.is_new = self._content is None
        self._text = decode(self._content or b"") or _HEADER
        self.config = interpret(self._text, path.parent)
        self._require_writable()

    def section(self, name: str) -> Values:
        """Return a top-level section as it is written."""
        document = read_document(self._text, Report())
        return (document.get(name) if isinstance(document, dict) else None) or {}

    def config_with(self, values: Values) -> Config:
        return interpret(with_values(self._text, values), self.path.parent)

    @property
    def as_argument(self) -> str:
        """The file as the last argument of a command; empty if it is the default."""
        is_default = self.path == Path(os.environ.get(FILE_VARIABLE) or USUAL_FILE)
        return "" if is_default else f" {shlex.quote(str(self.path))}"

    @property
    def as_option(self) -> str:
        """The file as a command's -c option; empty if it is the default."""
        return self.as_argument and f" -c{self.as_argument}"

    @property
    def is_public(self) -> bool:
        return bool(self._target.stat().st_mode & stat.S_IROTH)

    def save(self, values: Values, *, private: bool) -> None:
        """Put the values in. Only a new file is made `private`; an old one keeps its access."""
        self.config_with(values)
        if self._read() != self._content:
            raise ConflictError(f"{self.path} was changed meanwhile; nothing was written")
        content = encode_like(self._content or b"", with_values(self._text, values))
        try:
            with uninterrupted():
                if self._content is None:
                    _create(self._target, content, _PRIVATE if private else _USUAL)
                elif not _replace(self._target, content):
                    _overwrite(self._target, self._content, content)
        except OSError as error:
            raise StorageError(f"cannot write {self.path}: {error.strerror}") from None

    def _read(self) -> bytes | None:
        try:
            if not stat.S_ISREG(self._target.stat().st_mode):
                raise OSError(0, "It is not a regular file")
            return read_content(self._target)
        except FileNotFoundError:
            return None
        except OSError as error:
            raise unreadable(f"cannot read {self.path}: {error.strerror}") from None

    def _require_writable(self) -> None:
        """Refuse a file that cannot be saved, before the user answers any question."""
        place = next(each for each in (self._target, *self._target.parents) if each.exists())
        if not os.access(place, os.W_OK):
            raise StorageError(f"cannot write {self.path}: this user may not change {place}")


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Let a stop signal, such as Ctrl+C, take effect only once the block has been completed."""
    received: list[int] = []
    handlers = {
        each: signal.signal(each, lambda number, _: received.append(number))
        for each in STOP_SIGNALS
    }
    try:
        yield
    finally:
        for each, handler in handlers.items():
            signal.signal(each, handler)
    for number in received:
        signal.raise_signal(number)


def _create(path: Path, content: bytes, mode: int) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        _write(descriptor, content)
    except OSError:
        path.unlink()
        raise
    finally:
        os.close(descriptor)


def _replace(path: Path, content: bytes) -> bool:
    """Swap in a new file atomically. Return False if that would lose a link or an attribute."""
    old = path.stat()
    if old.st_nlink > 1:
        return False
    with suppress(OSError), tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as folder:
        draft = Path(folder, path.name)
        _create(draft, content, _PRIVATE)
        os.chown(draft, old.st_uid, old.st_gid)
        _copy_attributes(path, draft)
        draft.chmod(stat.S_IMODE(old.st_mode))
        draft.replace(path)  # fails for a file that is mounted into a container
        return True
    return False


def _copy_attributes(source: Path, target: Path) -> None:
    """Copy the extended attributes, and drop an access list inherited from the folder."""
    if hasattr(os, "listxattr"):
        names = os.listxattr(source)
        for name in set(os.listxattr(target)).difference(names):
            os.removexattr(target, name)
        for name in names:
            os.setxattr(target, name, os.getxattr(source, name))


def _overwrite(path: Path, old: bytes, new: bytes) -> None:
    descriptor = os.open(path, os.O_WRONLY)
    try:
        _write(descriptor, new)
    except OSError:
        _write(descriptor, old)  # the old content fits even on a full disk
        raise
    finally:
        os.close(descriptor)


def _write(descriptor: int, content: bytes) -> None:
    done = 0
    while done < len(content):
        done += os.pwrite(descriptor, content[done:], done)
    os.ftruncate(descriptor, done)
    os.fsync(descriptor)
