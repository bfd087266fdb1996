from pathlib import Path
from pvinet.io.checks import checked
from pvinet.io.sources import file_source
from pvinet.io.text import open_text
from pvinet.read_options import ReadOptions
from pvinet.recording import Recording


def open_recording(path: Path, options: ReadOptions) -> Recording:
    path = Path(path)
    opened = open_text([file_source(path)], options, True)
    return Recording(
        lambda tally: checked(opened.chunks(tally), tally, options),
        name=path.stem,
        format=opened.format,
        path=path,
        start_time=opened.start_time,
        channels=opened.channels,
        details=opened.details,
    )


def read(source: Path, **options: str) -> Recording:
    return open_recording(source, ReadOptions(**options))
