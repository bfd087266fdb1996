"""Where bytes come from: a file, gzip, or a member of a zip archive or folder."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from pvinet.errors import PvinetError
from pvinet.io.limits import HARMLESS_UNPACKED_BYTES, MAX_PACKING_RATIO, MAX_UNPACKED_BYTES

# Large enough to spread the cost of NumPy's calls, small enough to stay in the processor's cache between them.
BLOCK_BYTES = 2_000_000
_USUAL_LINE_BYTES = 1_000
ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP = b"\x1f\x8b"
DAMAGED = (
    EOFError,
    zlib.error,
    lzma.LZMAError,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
)


@dataclass(frozen=True)
class Source:
    """A file, perhaps inside an archive. `path` is set if it lies on disk by itself."""

    name: str
    size: int
    packed_size: int
    open: Callable[[], AbstractContextManager[IO[bytes]]]
    path: Path | None = None

    def blocks(self, size: int = BLOCK_BYTES) -> Iterator[tuple[bytes, float]]:
        """The content, unpacked if it is gzip, with the share of the file that has been read."""
        try:
            with self.open() as raw:
                packed = raw.read(2) == _GZIP
                raw.seek(0)
                stream = gzip.GzipFile(fileobj=raw) if packed else raw
                unpacked = 0
                while block := stream.read(size if packed or self.path is None else _to_line_end(raw, size)):
                    unpacked += len(block)
                    share = min(1.0, raw.tell() / max(self.size, 1))
                    if packed or self.path is None:
                        check_unpacked(unpacked, share * self.packed_size)
                    yield block, share
        except DAMAGED as error:
            raise damaged_archive(error) from None

    def start(self, size: int = 4096) -> bytes:
        """The first bytes of the content."""
        return next(self.blocks(size), (b"", 0))[0]

    def content(self, limit: int) -> bytes:
        """All of the content, for what cannot be read piece by piece."""
        blocks, size = [], 0
        for block, _ in self.blocks():
            blocks.append(block)
            size += len(block)
            if size > limit:
                raise PvinetError(
                    f"This kind of file is read whole, up to a limit of {limit // 10**6:,} MB. Unpack or split it."
                )
        return b"".join(blocks)

    def is_gzip(self) -> bool:
        """Whether the file is packed with gzip."""
        with self.open() as raw:
            return raw.read(2) == _GZIP

    def on_disk(self) -> Path | None:
        """The path, if a library can read the content from it directly."""
        return self.path if self.path and not self.is_gzip() else None


def _to_line_end(file: IO[bytes], size: int) -> int:
    """A little more than a large size, if a line ends there: a block of whole lines need not be copied."""
    if size < BLOCK_BYTES:
        return size
    position = file.tell()
    file.seek(position + size)
    more = len(file.readline(_USUAL_LINE_BYTES))
    file.seek(position)
    return size + more


def file_source(path: Path) -> Source:
    """A file on disk."""
    if not path.exists():
        raise PvinetError("There is no such file or folder. Check the path.")
    if not path.is_file():
        raise PvinetError("This is not a regular file. Give a file; `pvinet monitor -` reads from a pipe.")
    size = path.stat().st_size
    return Source(path.name, size, size, lambda: path.open("rb"), path)


def memory_source(name: str, content: bytes) -> Source:
    """Content that is already in memory."""
    return Source(name, len(content), len(content), lambda: io.BytesIO(content))


@contextmanager
def naming(file: Path | str | None) -> Iterator[None]:
    """Put the name of a file in front of any error about it."""
    try:
        yield
    except PvinetError as error:
        if file is None:
            raise
        raise type(error)(f"{file}: {error}") from None


def members(path: Path) -> list[Source]:
    """The files in a folder, or in a zip archive at any depth, without hidden ones."""
    if path.is_dir():
        return [file_source(file) for file in sorted(path.iterdir()) if file.is_file() and not is_hidden(file.name)]
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [entry for entry in archive.infolist() if entry.filename and not entry.is_dir()]
    except (*DAMAGED, ValueError) as error:
        raise damaged_archive(error) from None
    return [_member(path, entry) for entry in entries if not any(map(is_hidden, PurePosixPath(entry.filename).parts))]


def is_hidden(name: str) -> bool:
    """Whether a name is that of something a system or an office program leaves behind."""
    return name.startswith((".", "~$", "__MACOSX")) or name.lower() in ("thumbs.db", "desktop.ini")


def check_unpacked(unpacked: float, packed: float) -> None:
    """Refuse an archive that unpacks to more than any recording would."""
    if unpacked > MAX_UNPACKED_BYTES or unpacked > max(HARMLESS_UNPACKED_BYTES, MAX_PACKING_RATIO * packed):
        raise PvinetError(
            f"The archive unpacks to more than the limit of {MAX_PACKING_RATIO} times its size or "
            f"{MAX_UNPACKED_BYTES // 10**9} GB. If it is a real recording, unpack it first."
        )


def damaged_archive(error: Exception) -> PvinetError:
    """The error for an archive that cannot be unpacked."""
    return PvinetError(
        f"The archive is damaged, cut short or encrypted ({error}). Unpack it yourself, or copy it again."
    )


def _member(path: Path, entry: zipfile.ZipInfo) -> Source:
    @contextmanager
    def open_member() -> Iterator[IO[bytes]]:
        check_unpacked(entry.file_size, entry.compress_size)
        try:
            with zipfile.ZipFile(path) as archive, archive.open(entry) as stream:
                yield stream
        except PvinetError:
            raise
        except (OSError, ValueError) as error:  # offsets that point outside the archive, or garbled names
            raise damaged_archive(error) from None

    return Source(entry.filename, entry.file_size, entry.compress_size, open_member)
