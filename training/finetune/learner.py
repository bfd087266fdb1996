"""Learning from partial labels without forgetting: where no label speaks, the starting model does."""

import copy
from collections.abc import Collection
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional
from torch.utils.data import DataLoader

from pvinet.pipeline.cnn import heads
from training.batches import Batch, RandomBatches
from training.config import TrainConfig
from training.loss import WEIGHTS, Outputs, losses
from training.module import Data, Learner
from training.network import Network
from training.sources import Source
from training.targets import NO, PHASE_POINTS, PRESSURE_POINTS
from training.variation import varied

# The starting model's say on a class that the user labels. It steadies thin data, and yields to another definition.
_SAY_ON_TAUGHT = 0.05
# Its say against that of the labels: on simulated patients, where rare classes decay unless it prevails, and on the
# user's recordings, which it may read badly.
_SAY_ON_SIMULATED, _SAY_ON_OWN = 4.0, 0.2
# Another ventilator calls for other first layers, and another definition for other heads. The layers between are drawn
# back to where they began, by this share at each step of the full learning rate.
_PULL = 0.05
_FREE_LAYERS = ("stem", "early", "step_head", "frame_head")


class Lesson(NamedTuple):
    """What the labels cover: classes, populations, and the share of the stored frames that has any label."""

    classes: Collection[str]
    populations: Collection[str]
    density: float


class Tuner(Learner):
    """Trains on labels, and distils the starting network on everything else."""

    def __init__(self, network: Network, start: Network, config: TrainConfig, labels: tuple[str, ...], lesson: Lesson):
        super().__init__(network, config, labels)
        self.start, self.lesson = copy.deepcopy(start).requires_grad_(False), lesson
        self._anchors = {
            name: weights.detach().clone()
            for name, weights in network.named_parameters()
            if not name.startswith(_FREE_LAYERS)
        }
        own = set(lesson.classes)
        steps = [bool(own & {"breath", "inflation"}), "inflation" in own, "effort" in own]
        steps += [own >= set(PHASE_POINTS), own >= set(PRESSURE_POINTS)]
        frames = ["effort" in own, *(name in own for name in (*heads.SPAN_HEADS, *labels))]
        self._taught_steps = torch.tensor(steps)
        self._taught_frames = torch.tensor(frames[: start.frame_head.out_features])

    def training_step(self, batches: dict[str, Batch]) -> Tensor:  # type: ignore[override]
        own, simulated = varied(batches["own"]), varied(batches["simulated"])
        outputs = self.predicted(self.network, own)
        # People label whole cycles. The loss on single frames would see only their noes, and lean to no.
        parts = [part for name, part in losses(outputs, own).items() if name != "evidence"]
        labels = torch.stack(parts).sum() / self.lesson.density
        # Simulation's labels are not used: the starting model may know classes and conventions that it does not.
        drift = _SAY_ON_SIMULATED * self._drift(self.predicted(self.network, simulated), simulated)
        drift += _SAY_ON_OWN * self._drift(outputs, own, labelled=True)
        self.log_dict({"loss/labels": labels, "loss/drift": drift}, on_step=False, on_epoch=True, batch_size=1)
        return labels + drift

    @torch.no_grad()
    def on_train_batch_end(self, *_: object) -> None:
        pull = _PULL * self.trainer.optimizers[0].param_groups[0]["lr"] / self.config.learning_rate
        for name, anchor in self._anchors.items():
            self.network.get_parameter(name).lerp_(anchor.to(self.device), pull)

    def _drift(self, outputs: Outputs, batch: Batch, labelled: bool = False) -> Tensor:
        """The training loss with the starting network's answers for targets, but for those that have a label."""
        with torch.no_grad():
            start = self.predicted(self.start, batch)
        known_heads = start.cycle_logits.shape[1]
        adult = batch["input"][:, 0, heads.INPUTS.index("adult")] > 0
        taught_row = torch.where(adult, "adult" in self.lesson.populations, "neonatal" in self.lesson.populations)
        present = batch["input"][:, : outputs.steps.shape[1], heads.INPUTS.index("present"), None]
        step_say = present * _say(taught_row[:, None, None] & self._taught_steps.to(self.device))
        frame_say = present[:, :: heads.STEPS_PER_FRAME] * _say(
            taught_row[:, None, None] & self._taught_frames.to(self.device)
        )
        cycle_say = _say(self._taught_frames[heads.CYCLE_COLUMNS].to(self.device)).expand_as(start.cycle_logits)
        if labelled:
            step_say = step_say * (batch["step"] < NO)
            frame_say[..., 1:] *= torch.cat([batch["span"], batch["cycle"][..., :known_heads]], -1) < NO
            cycle_say = cycle_say * (outputs.cycle_targets[:, :known_heads] < NO)

        ours, theirs = (steps.flatten(0, 1).T.contiguous() for steps in (outputs.steps, start.steps))
        states = [
            functional.kl_div(ours[rows].log_softmax(0), theirs[rows].softmax(0), reduction="none").sum(0)
            for rows in (heads.PHASE_COLUMNS, heads.PRESSURE_COLUMNS)
        ]
        per_step = torch.cat([_surprise(ours[:3], theirs[:3]), torch.stack(states)]) * step_say.flatten(0, 1).T
        breath, inflation, effort, phase, pressure = per_step.mean(1)
        frames = outputs.frames[..., : start.frames.shape[-1]]
        per_frame = (_surprise(frames, start.frames) * frame_say).mean((0, 1))
        muscle = functional.smooth_l1_loss(frames[..., 0], start.frames[..., 0], beta=0.2, reduction="none")
        per_cycle = _surprise(outputs.cycle_logits[:, :known_heads], start.cycle_logits) * cycle_say
        parts = {
            "breath": breath + inflation,
            "effort": effort,
            "states": phase + pressure,
            "muscle": (muscle * frame_say[..., 0]).mean(),
            "spans": per_frame[heads.SPAN_COLUMNS].sum(),
            "evidence": per_frame[heads.CYCLE_COLUMNS].sum(),
            "cycles": per_cycle.sum() / max(len(per_cycle), 1),
        }
        return torch.stack([WEIGHTS[name] * part for name, part in parts.items()]).sum()


class MixedData(Data):
    """A batch of the labelled recordings and half as much of simulated patients, for every step."""

    def __init__(self, own: Source, simulated: list[Source], config: TrainConfig) -> None:
        super().__init__(simulated, config)
        self.own = own

    def train_dataloader(self) -> dict[str, DataLoader[Batch]]:  # type: ignore[override]
        config, epoch = self.config, self.trainer.current_epoch
        batches = config.batches_per_epoch
        own = RandomBatches([self.own], config.batch_frames, batches, config.seed + 1, epoch)
        simulated = RandomBatches(self.sources, config.batch_frames // 2, batches, config.seed, epoch)
        return {"own": DataLoader(own, batch_size=None), "simulated": DataLoader(simulated, batch_size=None)}


def _say(taught: Tensor) -> Tensor:
    return torch.where(taught, _SAY_ON_TAUGHT, 1.0)


def _surprise(logits: Tensor, start: Tensor) -> Tensor:
    return functional.binary_cross_entropy_with_logits(logits, start.sigmoid(), reduction="none")
