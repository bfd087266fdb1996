"""Where a study may read and write. The page names no paths, but manifests and results do, whoever made them."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pvinet.errors import PvinetError
from pvinet.io.finding import stem
from serving.batch.jobs import files_of

OUT_FOLDER = "pvinet-results"
# Whoever names one of these means the folder that holds it.
_RESULT_FILES = ("summary.json", "breaths.csv", "events.csv", "alarms.csv", "report.html", "cohort.csv", "study.xlsx")


@dataclass(frozen=True)
class Places:
    """`source` is what was opened, and `root` its folder. `further` are other folders that the user has named."""

    source: Path
    root: Path
    out: Path
    further: tuple[Path, ...] = ()

    @classmethod
    def of(cls, path: Path, out: Path | None = None, further: Sequence[Path] = ()) -> "Places":
        for each in (path, *further):
            if not each.expanduser().exists():
                raise PvinetError(f"{each}: There is no such file or folder. Check the path.")
        source = path.expanduser().resolve()
        source = source.parent if source.name in _RESULT_FILES else source
        root = source if source.is_dir() else source.parent
        usual = OUT_FOLDER if source == root or stem(source) == "manifest" else f"{stem(source)}-{OUT_FOLDER}"
        out = out.expanduser().resolve() if out else root / usual
        nearest = next(folder for folder in (out, *out.parents) if folder.exists() or folder.is_symlink())
        if nearest.is_symlink() or not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise PvinetError(f"Results cannot be written to {out}. Choose a folder for them with --out.")
        return cls(source, root, out, tuple(each.expanduser().resolve() for each in further))

    @property
    def command(self) -> str:
        """What opens the same places again."""
        out = "" if self.out.parent == self.root and self.out.name.endswith(OUT_FOLDER) else f' --out "{self.out}"'
        return f'pvinet open "{self.source}"{out}' + "".join(f' --allow "{each}"' for each in self.further)

    def holds(self, path: Path) -> bool:
        """Links are followed first, so that none leads out."""
        real = Path(os.path.realpath(path))
        return any(real.is_relative_to(folder) for folder in (self.root, self.out, *self.further))

    def check(self, path: Path) -> Path:
        """Refuse a path that lies outside, or a recording of which any file does."""
        for each in [path, *(files_of(path) if self.holds(path) and path.exists() else [])]:
            if not self.holds(each):
                raise PvinetError(
                    f"{path.name} lies outside the folder that was opened, so it is not read. To allow it, start "
                    f'again with: {self.command} --allow "{Path(os.path.realpath(each)).parent}"'
                )
        return path

    def briefly(self, path: Path) -> str:
        """From the opened folder on, if it lies in that."""
        return str(path.relative_to(self.root.parent) if path.is_relative_to(self.root) else path)

    def name(self, path: Path) -> str:
        """A path as the user knows it."""
        return path.relative_to(self.root).as_posix() if self.root in path.parents else path.name
