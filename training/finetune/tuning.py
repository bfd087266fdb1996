"""From a starting model and labelled recordings to a tuned model file."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import lightning
import numpy as np
import torch
from lightning.pytorch.callbacks import LambdaCallback

from pvinet.annotated_set import Entry
from pvinet.options import ReadOptions, ScoreOptions
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.model import Model
from pvinet.resources import read_config
from training.annotated import Encoder, count_labels, of_patients, with_own_classes
from training.calibration import Calibrated, as_metadata, calibrate
from training.config import TrainConfig
from training.export import describe, export, network_from
from training.finetune.learner import Lesson, MixedData, Tuner
from training.fitting import fit, new_trainer
from training.network import Network
from training.sources import Source, simulated_sources
from training.splits import set_aside
from training.store import Store
from training.targets import NO

# By default the labelled time is seen this often, within these numbers of steps.
_PASSES, _FEWEST_STEPS, _MOST_STEPS = 25, 150, 600
# An epoch is only the interval at which the losses are logged.
_STEPS_PER_EPOCH = 25
# With fewer patients than this, all are needed for training, and calibration has to use them too.
_PATIENTS_TO_SPARE, _CALIBRATION_SHARE = 16, 0.125
# Labelled frames count for more where they are few, but single frames must not set the whole step.
_LEAST_DENSITY = 0.05
_NEW_CLASS_LOGIT = -3.0
_PRETRAINING, _TRAINING = "Pre-training", "Training"


@dataclass(frozen=True)
class Tuned:
    """A tuned model, and how it was made.

    Attributes:
        fits: The heads that were calibrated again.
        calibration_patients: How many were kept out of training for that.
    """

    path: Path
    steps: int
    fingerprint: str
    fits: list[Calibrated]
    calibration_patients: int


@dataclass(frozen=True)
class Tuning:
    """Everything but the labels that decides a tuned model.

    Attributes:
        scratch: A folder for encoded frames.
        steps: None to go by the amount of labels.
        run_id: The MLflow run that the model is to name and the losses go to, if any.
        on_step: Is told the stage's name, the steps done and their total.
    """

    start: Model
    scratch: Path
    name: str = "finetuned"
    steps: int | None = None
    seed: int = 0
    reading: ReadOptions = field(default_factory=ReadOptions)
    run_id: str = ""
    on_step: Callable[[str, int, int], None] = lambda stage, done, total: None

    def tune(self, entries: Sequence[Entry], path: Path, weak: Sequence[Entry] = ()) -> Tuned:
        """Write a model that has learnt from `entries`, after pre-training on `weak`."""
        labels = with_own_classes(self.start.info.labels, entries)
        encoder = Encoder(labels, self.reading, ScoreOptions(model=str(self.start.path)))
        counts, classes = count_labels(entries), {label for entry in entries for label in entry.labels}
        spare = len(counts) >= _PATIENTS_TO_SPARE and bool(classes & set(labels))
        kept, aside = set_aside(counts, _CALIBRATION_SHARE * spare, self.seed)
        store = encoder.store(of_patients(entries, kept), self.scratch)
        calibration_store = encoder.store(of_patients(entries, aside), self.scratch) if aside else store

        lightning.seed_everything(self.seed, verbose=False)
        start = network_from(self.start)
        network = _with_heads(start, len(labels))
        if weak:
            self._train(_PRETRAINING, network, start, labels, weak, encoder.store(weak, self.scratch))
        steps = self._train(_TRAINING, network, start, labels, entries, store)

        stores = [calibration_store] if classes & set(labels) else []
        fits = [head for head in calibrate(network.cpu(), stores, labels) if head.label in classes and head.fitted]
        export(network, describe(self.name, labels, **self._details(fits, entries, steps)), path)
        return Tuned(path, steps, store.fingerprint[:16], fits, len(aside))

    def _train(
        self,
        stage: str,
        network: Network,
        start: Network,
        labels: tuple[str, ...],
        entries: Sequence[Entry],
        store: Store,
    ) -> int:
        config = TrainConfig.model_validate(read_config("finetune", "default"))
        stored, labelled = _count_frames(store)
        steps = self.steps or int(np.clip(_PASSES * stored / config.batch_frames, _FEWEST_STEPS, _MOST_STEPS))
        share = min(steps / _FEWEST_STEPS, 1)
        if stage == _PRETRAINING:  # weak labels are not worth fitting closely
            steps = math.ceil(steps / 2)
        epochs = math.ceil(steps / _STEPS_PER_EPOCH)
        per_epoch = math.ceil(steps / epochs)
        config = config.model_copy(update={"seed": self.seed, "epochs": epochs, "batches_per_epoch": per_epoch})
        steps = epochs * per_epoch
        parts = [part.model_copy(update={"patients": math.ceil(share * part.patients)}) for part in config.simulated]
        data = MixedData(Source(store, None, 1), simulated_sources(parts, self.seed, self.scratch, labels), config)

        classes = {label for entry in entries for label in entry.labels}
        lesson = Lesson(classes, {entry.population for entry in entries}, max(labelled / stored, _LEAST_DENSITY))
        progress = LambdaCallback(
            on_train_batch_end=lambda trainer, *_: self.on_step(stage, trainer.global_step, steps)
        )
        run_id = self.run_id if stage == _TRAINING else ""
        fit(new_trainer(config, [progress]), Tuner(network, start, config, labels, lesson), data, run_id)
        return steps

    def _details(self, fits: list[Calibrated], entries: Sequence[Entry], steps: int) -> dict[str, Any]:
        """The starting model's calibration holds for every head that has no new one."""
        info, details = self.start.info, as_metadata(fits)
        for name, old in (("calibration", info.calibration), ("thresholds", info.thresholds)):
            new = details[name]
            details[name] = {key: old.get(key, {}) | new.get(key, {}) for key in old | new}
        recipe = {"finetuned_from": f"{info.name} {self.start.version}", "steps": steps, "seed": self.seed}
        populations = list(dict.fromkeys([*info.populations, *(entry.population for entry in entries)]))
        return {**details, "populations": populations, "training_config": recipe, "mlflow_run_id": self.run_id}


def _with_heads(start: Network, cycle_heads: int) -> Network:
    """A copy with so many cycle heads. The added ones begin by saying no."""
    weights = copy.deepcopy(start.state_dict())
    added = heads.CYCLE_COLUMNS.start + cycle_heads - start.frame_head.out_features
    weights["frame_head.weight"] = torch.nn.functional.pad(weights["frame_head.weight"], (0, 0, 0, added))
    weights["frame_head.bias"] = torch.nn.functional.pad(weights["frame_head.bias"], (0, added), value=_NEW_CLASS_LOGIT)
    return Network.holding(weights)


def _count_frames(store: Store) -> tuple[int, int]:
    """How many frames there are, and how many of them have any label."""
    labelled = 0
    for start, end in store.stretches:
        frames = store.frames[start:end]
        known = [(frames[name] >= NO).reshape(len(frames), -1).any(axis=1) for name in ("step", "span", "cycle")]
        labelled += int(np.any(known, axis=0).sum())
    return int(np.diff(store.stretches).sum()), labelled
