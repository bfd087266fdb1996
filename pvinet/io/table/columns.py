"""What a column's name says: its label, its unit, and whether it is airway pressure, flow or time."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

from pvinet.errors import PvinetError
from pvinet.io.table.cells import shown

MBAR_PER_CMH2O = 0.980665

# The factor to mbar, L/min or seconds, the usual spelling, and the spellings in letters and digits alone.
_UNITS = {
    "pressure": (
        (1.0, "mbar", "mbar mb millibar"),
        (MBAR_PER_CMH2O, "cmH2O", "cmh2o cmh20 cmho cmws cmwater"),
        (1.0, "hPa", "hpa"),
        (10.0, "kPa", "kpa"),
        (0.01, "Pa", "pa"),
        (1.333224, "mmHg", "mmhg"),
    ),
    "flow": (
        (1.0, "L/min", "lmin lm lpm lmin1 lpermin lperminute litermin litremin litersmin litresmin slm slpm"),
        (60.0, "L/s", "ls lsec lps ls1 lpers lpersec"),
        (0.06, "mL/s", "mls mlsec mlps mls1 mlpers mlpersec"),
        (0.001, "mL/min", "mlmin mlmin1 mlpermin"),
    ),
    "time": (
        (1.0, "s", "s sec secs second seconds sek"),
        (1e-3, "ms", "ms msec millis millisecond milliseconds"),
        (1e-6, "us", "us μs usec micros microseconds"),
        (1e-9, "ns", "ns nanoseconds"),
        (60.0, "min", "min mins minutes"),
        (3600.0, "h", "h hr hours"),
        (86_400.0, "d", "d days"),
    ),
}
_BY_SPELLING = {
    spelling: (role, factor, usual)
    for role, units in _UNITS.items()
    for factor, usual, spellings in units
    for spelling in spellings.split()
}
_WORDS = {
    "pressure": re.compile(r"\b(p|paw|pao|pawo|pva|pres|prs|\w*press\w*|\w*druck|presion|druk|tryck|nyomas)\b"),
    "flow": re.compile(r"\b(\w*flow\w*|flw|faw|vdot|\w*fluss|flujo|flusso|fluxo|flux|debit|flode|aramlas)\b"),
    "time": re.compile(r"\b(t|\w*time\w*|\w*zeit\w*|tiempo|temps|tempo|tijd|tid|elapsed|epoch|stamp|clock)\b"),
}
# Pressures and flows that are not the airway waveform.
_OTHER_SIGNAL = re.compile(
    r"\b(p?mus\w*|p?o?eso\w*|p?es|poes|p?ga|p?gas\w*|pdi|pl|ptp|trans\w*|p?alv\w*|pleur\w*|blood|arter\w*|abp|cuff|"
    r"baro\w*|atm\w*|ambient|peep|pip|pmax|pinsp|pmean|map|mean|peak|p?plat\w*|set|setting|target|limit|support|"
    r"trig\w*|state|states|phase|annotations?|mv[ie]?|minute|leak|bias|o2|p?e?t?co2|\w*phf|suppress\w*|overflow)\b"
)
# Durations within a breath, which are not the time of a row.
_OTHER_TIME = re.compile(r"\b(insp\w*|exp\w*|rise|constant|zone|timezone|apno?ea)\b")
_BRACKETED = re.compile(r"[\[({]([^\[\](){}]*)[\])}]")
_LONGEST_NAME = 200
_MOST_WORDS_IN_UNIT = 4


@dataclass(frozen=True)
class Column:
    """A column as its header describes it. `index` counts from 0."""

    index: int
    name: str
    label: str
    unit: str

    @property
    def words(self) -> str:
        """The label in plain lower-case words."""
        return _words(self.label)


@dataclass(frozen=True)
class Signal:
    """A column, with the unit that it is read in and the factor to ours."""

    column: Column
    unit: str
    factor: float = 1.0

    def __str__(self) -> str:
        return f"{shown(self.column.name)}, in {self.unit}"


def describe_column(index: int, name: str, unit: str = "") -> Column:
    """Take a name such as `5001|Paw [mbar]`, `Flow (l/min)` or `pressure_cmH2O` apart."""
    name = " ".join(name[:_LONGEST_NAME].replace("\ufeff", "").split()).strip('"').lstrip("#% ")
    label = re.sub(r"^[0-9]+\|", "", name)
    if unit := unit.strip().strip("[]()-"):
        return replace(describe_column(index, name), unit=unit)
    bracketed = list(_BRACKETED.finditer(label))
    at_end = [match for match in bracketed if match.end() == len(label)]
    for match in [match for match in reversed(bracketed) if unit_role(match[1])] or at_end:
        rest = f"{label[: match.start()].strip(' _')} {label[match.end() :].strip(' _')}".strip()
        return Column(index, name, rest or label, match[1].strip())
    word_starts = [0, *(gap.end() for gap in re.finditer(r"[\W_]+|(?<=[a-z])(?=[A-Z])", label))]
    for start in word_starts[-_MOST_WORDS_IN_UNIT:]:
        role = unit_role(label[start:])
        if role and (role != "time" or start == 0 or _WORDS["time"].search(_words(label[:start]))):
            return Column(index, name, re.sub(r"([\W_]+in)?[\W_]*$", "", label[:start]) or label, label[start:])
    return Column(index, name, label, "")


def unit_role(unit: str) -> str | None:
    """Whether a unit is one of "pressure", "flow" or "time"."""
    return _BY_SPELLING.get(_spelling(unit), (None,))[0]


def named(columns: Sequence[Column], role: str) -> list[Column]:
    """The columns whose names say that they hold airway pressure, flow or time."""
    if role == "time":
        found = [c for c in columns if _WORDS[role].search(c.words) or unit_role(c.label) == role]
        # T is also a temperature.
        return [c for c in found if not _OTHER_TIME.search(c.words) and not re.match(r"[°º℃]|deg", c.unit)]
    found = [c for c in columns if _WORDS[role].search(c.words) and not _OTHER_SIGNAL.search(c.words)]
    return [c for c in found if unit_role(c.unit) == role] or [c for c in found if unit_role(c.unit) is None] or found


def candidates(columns: Sequence[Column], role: str) -> list[Column]:
    """The columns that may hold pressure or flow: by name, or else, for other languages, by unit."""
    by_unit = [c for c in columns if unit_role(c.unit) == role and not _OTHER_SIGNAL.search(c.words)]
    return named(columns, role) or by_unit


def find_column(columns: Sequence[Column], wanted: str, role: str) -> Column:
    """The column that the user asked for, by name or by number."""
    key = " ".join(str(wanted).split()).casefold()
    found = [c for c in columns if c.name.casefold() == key] or [c for c in columns if c.label.casefold() == key]
    found = found or [c for c in columns if str(c.index + 1) == key]
    if len(found) != 1:
        raise PvinetError(
            f"{'Several columns are' if found else 'No column is'} called {shown(str(wanted))}. "
            f"Give --{role}-column a name or number from: {listing(columns)}."
        )
    return found[0]


def choose_signal(columns: Sequence[Column], role: str, wanted: str | None, unit: str | None) -> Signal:
    """The one column of pressure or of flow, with its unit."""
    found = [find_column(columns, wanted, role)] if wanted else candidates(columns, role)
    if not found:
        raise PvinetError(
            f"No {role} column was found among: {listing(columns)}. "
            f"If one of them is airway {role}, name it with --{role}-column."
        )
    if len(found) > 1:
        raise PvinetError(f"Several columns could be airway {role}: {listing(found)}. Choose with --{role}-column.")
    return with_unit(found[0], role, unit)


def with_unit(column: Column, role: str, unit: str | None) -> Signal:
    """A column in the unit that the user gave, or else in that of its name."""
    unit = unit or column.unit
    found_role, factor, usual = _BY_SPELLING.get(_spelling(unit), (None, 1.0, ""))
    if found_role != role:
        problem = f"the unit {shown(unit)}, which is not a known unit of {role}" if unit else "no unit"
        choices = ", ".join(usual for _, usual, _ in _UNITS[role])
        raise PvinetError(f"The {role} column {shown(column.name)} has {problem}. Give --{role}-unit: {choices}.")
    return Signal(column, usual, factor)


def listing(columns: Sequence[Column], most: int = 12) -> str:
    """Numbers and names of columns, for a message."""
    listed = ", ".join(f"{column.index + 1} {shown(column.name)}" for column in columns[:most])
    return listed + (f" and {len(columns) - most} more" if len(columns) > most else "")


def _spelling(unit: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", unit).lower())


def _words(label: str) -> str:
    unaccented = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    return re.sub(r"[\W_]+|(?<=[a-z]{3})(?=[0-9])", " ", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unaccented).lower())
