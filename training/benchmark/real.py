"""Accuracy on real ventilators. The recordings are not ours to pass on, so this part shows numbers and no waveform."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pvinet
from pvinet.annotated_set import REVIEWED, read_manifest
from pvinet.errors import PvinetError
from pvinet.evaluation import Evaluation, evaluate
from pvinet.evaluation.markdown import MISSING, literal, number, table
from pvinet.io import read, read_table
from pvinet.io.annotations import spans_to_table
from pvinet.options import ScoreOptions
from rulebased.intervals import runs
from rulebased.labels import INTERACTIONS
from training.benchmark import double_triggers, peer, real_lungs
from training.benchmark.cases import CNN, RULES, Case, detector, evaluate_cases, real_case
from training.benchmark.section import Section, Settings
from training.benchmark.targets import Target, above, at_least, at_most, f1_cell, figure_of, targets_table

DOUBLES, EXAMPLES, SERVO = "pb840_double_trigger", "neonatal_examples", "servo_u"
_PLAIN_EXAMPLES = ("a_no_interaction", "b_unassisted_breath")
_QUICK_S, _PEER_TUNING_S = 30, 120


class _Set(NamedTuple):
    classes: tuple[str, ...]
    data: str
    labelled_by: str
    source: str


_SETS = {
    real_lungs.OESOPHAGEAL: _Set(
        (),
        "in vivo, one subject of adult size",
        "a rule on oesophageal pressure",
        "github.com/yu-hao123/pandora",
    ),
    real_lungs.ANAESTHESIA: _Set(
        (),
        "clinical, one anaesthetised adult on a Dräger machine",
        "nobody; taken to be passive",
        "Johannes Enevoldsen, github.com/JohannesNE/waveformtools",
    ),
    real_lungs.HARD: _Set(
        (), "clinical, five adults on a PB-840", "the ventilator", "UC Davis, github.com/hahnicity/ventmode"
    ),
    "pb840_breaths": _Set(
        ("breath",), "clinical, adults on a PB-840", "the ventilator", "UC Davis, github.com/hahnicity/ventmode"
    ),
    "bench_efforts": _Set(
        ("effort", "inflation"),
        "bench, two ventilators on adult lung simulators",
        "the lung simulator's muscle pressure; the ventilator",
        "github.com/yu-hao123/async-classifier and pmus-estimation",
    ),
    DOUBLES: _Set(
        ("breath", "multiple_trigger"),
        "clinical, adults on a PB-840",
        "the ventilator; ventMAP's rules, not clinicians",
        "UC Davis, github.com/hahnicity/ventMAP",
    ),
    SERVO: _Set(
        ("inflation",),
        "bench, a Servo-u on a test lung",
        "the ventilator's phase column",
        "github.com/TakoTsubo1995/VentilatorViewer",
    ),
    EXAMPLES: _Set(
        (),
        "clinical, single breaths of infants, digitised from a figure",
        "the paper's authors, positives only",
        "Chong and Belteki, Pediatr Res 2024",
    ),
}

_METHOD = """\
No bundled model was trained on any of these recordings. But they **were looked at during development**: their errors \
showed what the simulator and the rules lacked. So expect somewhat lower figures on other ventilators. The detectors \
see pressure and flow alone. Brackets are 95% intervals from a bootstrap over patients, and mean little for sets of \
two or four."""

_EXAMPLES_METHOD = """\
Each file is scored as it is, with default options and no context. A label is found if any cycle of its file has it. \
An extra is an interaction that the figure's panel does not name, counted once per file; as only positives are \
labelled, it need not be wrong. `pvinet evaluate` is stricter, and wants each label on the very cycle that holds most \
of the labelled span: by that rule the CNN finds {strict}. These breaths are far too few for a claim of accuracy."""

_LUNGS_METHOD = """\
Efforts in `oesophageal` are paired one to one by overlap with dips of 5 cmH2O or more; a finding on a smaller dip \
counts neither way. `effort_peak_mbar` is that of the cycle which holds the true peak, and 0 where the effort was \
missed. A stacked pair is flagged if both of its inflations are found and flagged. Breath F1 in `pb840_hard` leaves \
out the time that the detector itself excluded, so the share of breaths that this hides is given too. For dropped \
rows, each recording of `pb840_breaths` and a minute each of 100 simulated newborns lose their first one to four \
rows; a breath has changed if it is gone or has another kind or flag, and the worst of the four counts."""

# By their names in `real_lungs.figures`: title and digits.
_LUNG_FIGURES = {
    "passive_efforts_per_100": ("`oesophageal/passive`: efforts per 100 inflations", 1),
    "anaesthesia_efforts_per_100": ("`anaesthesia`: efforts per 100 inflations", 1),
    "oesophageal_f1": ("`oesophageal`: effort F1 by overlap", 3),
    "oesophageal_missed": ("`oesophageal`: efforts missed", 0),
    "oesophageal_false": ("`oesophageal`: false efforts", 0),
    "stacked_flagged_percent": ("`pb840_hard`: stacked pairs flagged in starved volume control (%)", 0),
    "hard_breath_f1": ("`pb840_hard`: breath F1 outside artefact", 3),
    "hard_excluded_percent": ("`pb840_hard`: breaths in artefact, without suction (%)", 1),
    "suction_artefact_percent": ("`pb840_hard/suction`: time marked artefact (%)", 0),
    "suction_multiple_triggers": ("`pb840_hard/suction`: cycles flagged `multiple_trigger`", 0),
    "adults_changed_percent": ("Dropped rows: breaths changed, clinical adults (%)", 1),
    "infants_changed_percent": ("Dropped rows: breaths changed, simulated newborns (%)", 1),
}


class Example(NamedTuple):
    """The interactions that one published breath illustrates, and those that were found in it."""

    name: str
    labelled: frozenset[str]
    found: frozenset[str]


class ExampleTotals(NamedTuple):
    labels: int
    found: int
    extra: int
    on_plain_breaths: int


def measure(data: Path, set_name: str, name: str = CNN, model: str | None = None) -> Evaluation:
    """One detector (`CNN` or `RULES`) on one of the reference sets in a folder."""
    cases = _cases(data, set_name, quick=False)
    return evaluate_cases(cases, map(detector(name, model), cases))


def measure_examples(data: Path, name: str = CNN, model: str | None = None) -> list[Example]:
    """One detector on each of the published neonatal breaths."""
    examples = []
    for entry in read_manifest(data / EXAMPLES):
        breaths = pvinet.score(entry.recording, detector=name.lower(), model=model if name == CNN else None).breaths
        labelled = frozenset(entry.read_annotations()["label"]) & frozenset(INTERACTIONS)
        examples.append(Example(entry.patient, labelled, frozenset(x for x in INTERACTIONS if breaths[x].any())))
    return examples


def example_totals(examples: Sequence[Example]) -> ExampleTotals:
    return ExampleTotals(
        sum(len(example.labelled) for example in examples),
        sum(len(example.labelled & example.found) for example in examples),
        sum(len(example.found - example.labelled) for example in examples),
        sum(len(example.found) for example in examples if example.name in _PLAIN_EXAMPLES),
    )


def check_data(data: Path | None) -> Path:
    """The folder, if it holds every reference set."""
    missing = [name for name in _SETS if data is None or not (data / name).is_dir()]
    if data is None or missing:
        raise PvinetError(
            f"The real part needs --data, a folder that holds {', '.join(missing)}. "
            "To score a set of your own, use `pvinet evaluate`."
        )
    return data


def run(settings: Settings) -> Section:
    """Measure both detectors on every set, and Ventiliser on the breath starts."""
    data = check_data(settings.data)
    cases = {name: _cases(data, name, settings.quick) for name, about in _SETS.items() if about.classes}
    found = {
        set_name: {name: evaluate_cases(own, map(detector(name, settings.model), own)) for name in (CNN, RULES)}
        for set_name, own in cases.items()
    }
    peer_note = peer.ABSENT
    if peer.is_installed():
        adults = cases["pb840_breaths"]
        ventiliser = peer.tuned(adults if settings.quick else [case.first(_PEER_TUNING_S) for case in adults])
        found["pb840_breaths"][peer.NAME] = evaluate_cases(adults, map(ventiliser, adults))
        peer_note = (
            f"Ventiliser, which was made for newborns, was told each patient's PEEP, and its settings were tuned on "
            f"the first two minutes of these very recordings: {ventiliser.describe(per_kg=False)}."
        )
    examples = {name: measure_examples(data, name, settings.model) for name in (CNN, RULES)}
    totals = {name: example_totals(own) for name, own in examples.items()}
    doubles = double_triggers.review(cases[DOUBLES], found[DOUBLES])
    lungs = {name: real_lungs.figures(data, name, settings.model, settings.quick) for name in (CNN, RULES)}
    sources = [(f"`{name}`", *about[1:]) for name, about in _SETS.items()]
    parts = [
        _METHOD,
        table(("Set", "Data", "Labelled by", "Source"), sources, 4),
        "### Targets",
        targets_table([*_lung_targets(lungs), *_targets(found, totals[CNN])]),
        "### Living lungs and hard recordings",
        _LUNGS_METHOD,
        _lungs_table(lungs),
        "### The strength of efforts",
        _strength_table(lungs),
        "### Breaths, inflations, efforts and double triggers",
        _scores_table(found),
        peer_note,
        "### The flags of double triggers",
        doubles.markdown,
        "### Published neonatal breaths",
        _EXAMPLES_METHOD.format(strict=_found_on_their_cycle(data, settings.model)),
        _examples_table(examples, totals),
    ]
    metrics = {
        f"{set_name}/{name}/{label}_f1": figure_of(evaluation, label)
        for set_name, evaluations in found.items()
        for name, evaluation in evaluations.items()
        for label in _SETS[set_name].classes
    }
    metrics |= {f"{EXAMPLES}/{name}/{key}": n for name, own in totals.items() for key, n in own._asdict().items()}
    metrics |= {f"lungs/{name}/{key}": value for name, own in lungs.items() for key, value in own.items()}
    return Section(
        "Accuracy on real ventilators", "\n\n".join(parts), metrics, {}, {double_triggers.FIGURE: doubles.figure}
    )


def _found_on_their_cycle(data: Path, model: str | None) -> int:
    hits = evaluate(data / EXAMPLES, ScoreOptions(model=model)).scores["hits"]
    return int(hits[hits.index.isin(INTERACTIONS)].sum())


def _cases(data: Path, set_name: str, quick: bool) -> list[Case]:
    if set_name == SERVO:
        return [_servo_case(path) for path in sorted((data / SERVO).glob("*.txt"))[: 1 if quick else None]]
    entries = read_manifest(data / set_name)
    return [real_case(entries[0]).first(_QUICK_S)] if quick else [real_case(entry) for entry in entries]


def _servo_case(path: Path) -> Case:
    """Inflations from the phase column, pause included. One that was under way at the start is not scored."""
    recording = read(path)
    phases = read_table(path, expected=["Fase de respiración"])["Fase de respiración"].to_numpy()
    if len(phases) != len(recording.flow):
        raise PvinetError(f"{path} does not have a row per 10 ms. Give the Servo-u files of the reference set.")
    expiring = phases == "esp."
    spans = {"inflation": runs(~expiring), REVIEWED: np.array([[expiring.argmax(), len(phases)]])}
    return Case(path.stem, "adult", recording.pressure, recording.flow, spans_to_table(spans), ("inflation",))


def _targets(found: dict[str, dict[str, Evaluation]], examples: ExampleTotals) -> list[Target]:
    breaths, efforts = (
        {name: figure_of(evaluation, label) for name, evaluation in found[set_name].items()}
        for set_name, label in (("pb840_breaths", "breath"), ("bench_efforts", "effort"))
    )
    doubles = figure_of(found[DOUBLES][CNN], "multiple_trigger")
    return [
        at_least("`pb840_breaths`: breath F1, CNN", breaths[CNN], 0.995),
        at_least("`pb840_breaths`: breath F1 of the CNN, less the rules'", breaths[CNN] - breaths[RULES], 0),
        at_least("`pb840_breaths`: breath F1, rules", breaths[RULES], 0.96),
        at_least("`bench_efforts`: effort F1, CNN", efforts[CNN], 0.97),
        above("`bench_efforts`: effort F1, CNN", efforts[CNN], "the rules", efforts[RULES]),
        at_least("`pb840_double_trigger`: `multiple_trigger` F1, CNN", doubles, 0.85),
        at_least(f"`{EXAMPLES}`: labels found of {examples.labels}, CNN", examples.found, 10, 0),
        Target(
            f"`{EXAMPLES}`: labels on the normal and the unassisted breath, CNN",
            "none",
            str(examples.on_plain_breaths),
            examples.on_plain_breaths == 0,
        ),
        at_most(f"`{EXAMPLES}`: extra labels, CNN", examples.extra, 10, 0),
    ]


def _lung_targets(lungs: dict[str, real_lungs.Figures]) -> list[Target]:
    def target(compare: Callable[[str, float, float, int], Target], key: str, goal: float, name: str = CNN) -> Target:
        title, digits = _LUNG_FIGURES[key]
        return compare(f"{title}, {name.replace(RULES, 'rules')}", lungs[name][key], goal, digits)

    f1 = {name: own["oesophageal_f1"] for name, own in lungs.items()}
    return [
        target(at_most, "passive_efforts_per_100", 5),
        target(at_most, "anaesthesia_efforts_per_100", 10),
        target(at_least, "oesophageal_f1", 0.92),
        above("`oesophageal`: effort F1 by overlap, CNN", f1[CNN], "the rules", f1[RULES]),
        at_least("`oesophageal`: r of `effort_peak_mbar`, CNN", lungs[CNN]["oesophageal_peak_r"], 0.85),
        target(at_least, "stacked_flagged_percent", 90),
        target(at_least, "stacked_flagged_percent", 90, RULES),
        target(at_least, "hard_breath_f1", 0.95),
        target(at_most, "adults_changed_percent", 2),
        target(at_most, "infants_changed_percent", 2),
    ]


def _lungs_table(lungs: dict[str, real_lungs.Figures]) -> str:
    rows = [
        (title, *(number(own[key], digits) for own in lungs.values())) for key, (title, digits) in _LUNG_FIGURES.items()
    ]
    return table(("Figure", *lungs), rows)


def _strength_table(lungs: dict[str, real_lungs.Figures]) -> str:
    rows = [
        (
            *(title, name, number(own[f"{key}_efforts"], 0), number(own[f"{key}_peak_r"], 2)),
            number(own[f"{key}_peak_bias_mbar"], 1),
            " to ".join(number(own[f"{key}_peak_{limit}_mbar"], 1) for limit in ("low", "high")),
        )
        for key, title in (("oesophageal", "the depth of oesophageal dips"), ("bench", "`bench_efforts`' `pmus`"))
        for name, own in lungs.items()
    ]
    return table(("`effort_peak_mbar` against", "Method", "Efforts", "r", "Bias (mbar)", "95% limits (mbar)"), rows, 2)


def _scores_table(found: dict[str, dict[str, Evaluation]]) -> str:
    rows = [
        (
            *(f"`{set_name}`", f"`{label}`", name, (evaluation.patients["label"] == label).sum()),
            *(number(figure_of(evaluation, label, count), 0) for count in ("true", "missed", "false")),
            f1_cell(evaluation, label),
            number(figure_of(evaluation, label, "error_ms"), 0),
        )
        for set_name, evaluations in found.items()
        for label in _SETS[set_name].classes
        for name, evaluation in evaluations.items()
    ]
    return table(("Set", "Class", "Method", "Patients", "True", "Missed", "False", "F1", "Error (ms)"), rows, 3)


def _examples_table(examples: dict[str, list[Example]], totals: dict[str, ExampleTotals]) -> str:
    def listed(labels: frozenset[str]) -> str:
        return ", ".join(f"`{label}`" for label in INTERACTIONS if label in labels) or MISSING

    rows = []
    for same in zip(*examples.values(), strict=True):
        verdicts = [listed(labels) for one in same for labels in (one.labelled - one.found, one.found - one.labelled)]
        rows.append([literal(same[0].name), listed(same[0].labelled), *verdicts])
    sums = [str(n) for own in totals.values() for n in (own.labels - own.found, own.extra)]
    header = ["Example", "Labelled", *(f"{name} {what}" for name in examples for what in ("missed", "extra"))]
    return table(header, [*rows, ["**All**", str(totals[CNN].labels), *sums]], len(header))
