"""Damaging exports at random, and what must hold whatever the damage."""

import numpy as np

from pvinet.errors import PvinetError
from pvinet.io.formats.decoder import TextDecoder
from pvinet.io.live import LineDecoder
from pvinet.options import ReadOptions

PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r,;\t"-.:#% e_9\xff\xb5'),
    *b"nan inf 1e308 -1e400 1e-400 E+ 99999999999999999999 1,234 00:00:00".split(),
    *(b"\r\n", b"BE", b"[DATA]", b"[REC]", b"\xef\xbb\xbf", b"\xe2\x88\x92"),
    b"\nflow [L/s],time [s],pressure [kPa]\n",
]


def damaged(content, random):
    content = bytearray(content)
    for _ in range(random.choice([1, 1, 2, 5, 30])):
        at = random.randrange(min(len(content), random.choice([300, 10**9])) + 1)
        length = random.choice([1, 1, 3, 20, 2000])
        match random.randrange(5):
            case 0:
                del content[at : at + length]
            case 1:
                content[at:at] = random.choice(PIECES)
            case 2:
                content[at : at + 1] = random.choice(PIECES)
            case 3:
                content[at : at + length] = random.randbytes(min(length, 20))
            case 4:
                source = random.randrange(len(content) + 1)
                content[at:at] = content[source : source + length]
    return bytes(content)


def as_bits(chunks):
    """Where the samples are and what they are, however they were cut into chunks."""
    if not chunks:
        return None
    numbers = np.concatenate([chunk.start + np.arange(len(chunk.flow)) for chunk in chunks])
    assert (np.diff(numbers) > 0).all()
    values = np.concatenate([[chunk.pressure, chunk.flow] for chunk in chunks], axis=1)
    assert not np.isinf(values).any()
    return numbers.tobytes(), np.nan_to_num(values, nan=1e9).tobytes()


def live(content, size, options=None):
    decoder = LineDecoder(options)
    chunks = [chunk for at in range(0, len(content), size) for chunk in decoder.feed(content[at : at + size])]
    return chunks + decoder.finish(), decoder


def compiled(content, options=None):
    decoder = TextDecoder(options or ReadOptions(), strict=True, in_bulk=True)
    runs = decoder.feed(content) + decoder.finish()
    return decoder.sampler.resample(runs), decoder


def assert_all_ways_agree(content, size, options=None):
    """The compiled reader, given all at once, against the live one in Python, given pieces."""
    try:
        whole, whole_decoder = compiled(content, options)
    except PvinetError:
        whole = None
    try:
        pieces, live_decoder = live(content, size, options)
    except PvinetError:
        assert whole is None
        return
    found = as_bits(pieces)
    if whole is not None:
        assert found == as_bits(whole)
        assert live_decoder.skipped_rows == whole_decoder.skipped_rows
