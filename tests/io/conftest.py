import pytest


@pytest.fixture
def save(tmp_path):
    """Write text, lines or bytes to a file, and give its path."""

    def write(content, name="recording.csv", encoding="utf-8"):
        if isinstance(content, list):
            content = "".join(f"{line}\n" for line in content)
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write
