"""From bytes in any encoding, arriving in any pieces, to blocks of whole lines."""

import codecs
import re

from pvinet.errors import PvinetError
from pvinet.io.limits import MAX_LINE_BYTES

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BYTES_TO_TELL_ENCODING = 8
# Western words hardly have three accents in a row, as other scripts do, or a letter that is UTF-8.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|(?:[\x80-\xff][!-~]?){5}|\xc3[\x80-\xbf]")


class LineBuffer:
    """Gives whole lines that end in a line feed and hold no NUL, in an encoding that extends ASCII."""

    def __init__(self, encoding: str | None, strict: bool) -> None:
        self.encoding = encoding
        self.overlong_lines = 0
        self._strict = strict
        self._start: bytes | None = b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._ends_in_return: bool | None = None
        self._rest = b""
        self._discarding = False

    def feed(self, data: bytes, final: bool = False) -> bytes:
        """The lines that these bytes complete."""
        # Serial loggers pad with NUL, and a power cut leaves runs of it in a file.
        data = self._transcode(data, final).replace(b"\0", b"")
        if self._ends_in_return is None:
            data, self._rest = self._rest + data, b""
            self._ends_in_return = _ends_in_return(data, final)
        if self._ends_in_return:
            data = data.replace(b"\r", b"\n")
        if self._discarding:
            _, newline, data = data.partition(b"\n")
            self._discarding = not newline
        end = data.rfind(b"\n") + 1
        if end == len(data) and not self._rest:
            return data
        lines = b"".join([self._rest, memoryview(data)[:end]]) if end else b""
        self._rest = data[end:] if end else self._rest + data
        if len(self._rest) > MAX_LINE_BYTES:
            if self._strict:
                raise too_long()
            self._rest, self._discarding = b"", True
            self.overlong_lines += 1
        return lines

    @property
    def unfinished_line(self) -> bytes:
        """What follows the last line end."""
        return self._rest

    def _transcode(self, data: bytes, final: bool) -> bytes:
        if self._start is not None:
            data = self._start + data
            if len(data) < _BYTES_TO_TELL_ENCODING and not final:
                self._start = data
                return b""
            self._start = None
            self.encoding = _marked_encoding(data) or self.encoding or _unmarked_wide_encoding(data)
            if self.encoding and codecs.lookup(self.encoding).name != "utf-8":
                self._decoder = codecs.getincrementaldecoder(self.encoding)("replace")
            data = data.removeprefix(codecs.BOM_UTF8)
        try:
            return self._decoder.decode(data, final).encode(errors="replace") if self._decoder else data
        except UnicodeError as error:
            raise PvinetError(f"The text is not {self.encoding} ({error}). Check --encoding.") from None


def too_long() -> PvinetError:
    """The error for a line beyond the limit."""
    return PvinetError(
        f"A line is longer than the limit of {MAX_LINE_BYTES:,} bytes. Save the data as a table with one sample a line."
    )


def text_lines(block: bytes) -> list[str]:
    """The lines of a block. Those that are not UTF-8 are taken as Windows-1252, which has the same digits."""
    try:
        lines = block.decode().split("\n")
    except UnicodeDecodeError:
        lines = [text_line(line) for line in block.split(b"\n")]
    return [line.rstrip("\r") for line in lines[:-1]]


def all_lines(content: bytes, encoding: str | None = None) -> list[str]:
    """The lines of content that is all in memory."""
    buffer = LineBuffer(encoding, strict=True)
    return text_lines(buffer.feed(content, final=True) + buffer.unfinished_line + b"\n")


def text_line(line: bytes) -> str:
    """One line as text."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", "replace")


def garbled_lines(block: bytes) -> list[int]:
    """The numbers, from 1, of the lines that are not UTF-8 and do not look like Windows-1252."""
    lines = enumerate([] if block.isascii() else block.split(b"\n"), 1)
    return [number for number, line in lines if _NOT_WESTERN.search(line) and text_line(line).encode() != line]


def _marked_encoding(start: bytes) -> str | None:
    return next((name for mark, name in _BYTE_ORDER_MARKS if start.startswith(mark)), None)


def _unmarked_wide_encoding(start: bytes) -> str | None:
    filled = bytes(map(bool, start[:_BYTES_TO_TELL_ENCODING]))
    return {b"\1\0" * 4: "utf-16-le", b"\0\1" * 4: "utf-16-be"}.get(filled)


def _ends_in_return(data: bytes, final: bool) -> bool | None:
    """Whether the first line ends in a carriage return alone, as on old Macs. None if it is too early to say."""
    first, newline, _ = data.partition(b"\n")
    if b"\r" in first.rstrip(b"\r"):
        return True
    return False if newline or final else None
