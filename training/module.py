"""The Lightning module and its data module."""

from contextlib import nullcontext
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader

from training.batches import Batch, RandomBatches, whole_batches
from training.config import TrainConfig
from training.loss import Outputs, losses, predict, total_loss, unsteadiness
from training.network import Network
from training.optimizer import HAS_BFLOAT16, Muon
from training.sources import Source
from training.targets import NO, YES
from training.variation import twinned

# Enough of each validation set to follow progress; calibration reads all of it, once.
_WATCHED_BATCHES = 12
# Multiples of this ratio spread the twins' shifts evenly, and are the same in a resumed run.
_GOLDEN_RATIO, _LARGEST_SHIFT_STEPS = 0.618034, 10


class Learner(lightning.LightningModule):
    """Trains a `Network` under the masked loss."""

    def __init__(self, network: Network, config: TrainConfig, cycle_heads: tuple[str, ...]) -> None:
        super().__init__()
        self.network, self.config, self.cycle_heads = network, config, cycle_heads
        self._counts = torch.zeros(3, len(cycle_heads))

    @property
    def _steps(self) -> int:
        return self.config.epochs * -(-self.config.batches_per_epoch // self.trainer.world_size)

    def predicted(self, network: Network, batch: Batch) -> Outputs:
        """A network's outputs, in the precision of training."""
        with torch.autocast("cpu", torch.bfloat16) if self.config.bfloat16 and HAS_BFLOAT16 else nullcontext():
            return predict(network, batch)

    def training_step(self, batch: Batch) -> torch.Tensor:
        twins = self.global_step >= (1 - self.config.steady_share) * self._steps
        if twins:
            batch = twinned(batch, self.global_step * _GOLDEN_RATIO % 1 * _LARGEST_SHIFT_STEPS)
        outputs = self.predicted(self.network, batch)
        loss = total_loss(outputs, batch) + (self.config.steadiness * unsteadiness(outputs, batch) if twins else 0)
        self.log("loss/training", loss, on_step=False, on_epoch=True, batch_size=1, sync_dist=True)
        return loss

    def validation_step(self, batch: Batch) -> None:
        outputs = predict(self.network, batch)
        parts = {f"loss/{name}": part for name, part in losses(outputs, batch).items()}
        self.log_dict({**parts, "loss/validation": sum(parts.values())}, batch_size=1, sync_dist=True)
        found, true = (outputs.cycle_logits > 0) & (outputs.cycle_targets >= NO), outputs.cycle_targets == YES
        self._counts += torch.stack([found & true, found, true]).sum(dim=1).cpu()

    def on_validation_epoch_end(self) -> None:
        hits, found, true = self.trainer.strategy.reduce(self._counts.to(self.device), reduce_op="sum")
        f1 = 2 * hits / (found + true).clamp(min=1)
        self.log_dict({f"f1/{name}": f1[i] for i, name in enumerate(self.cycle_heads) if true[i]}, sync_dist=True)
        self._counts = torch.zeros_like(self._counts)

    def configure_optimizers(self) -> Any:
        optimizer = Muon(self.network, self.config.learning_rate, self.config.weight_decay, self.config.bfloat16)
        steps = self._steps
        warm_up = min(100, steps // 10) + 1

        def factor(step: int) -> float:
            return min((step + 1) / warm_up, 1.0, max(1.4 * (1 - step / steps), 0.0))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimizer, factor)
        return {"optimizer": optimizer, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}


class Data(lightning.LightningDataModule):
    """Random crops of the training patients, and a fixed part of the validation patients."""

    def __init__(self, sources: list[Source], config: TrainConfig) -> None:
        super().__init__()
        self.sources, self.config = sources, config

    def train_dataloader(self) -> DataLoader[Batch]:
        config, epoch = self.config, self.trainer.current_epoch
        batches = RandomBatches(self.sources, config.batch_frames, config.batches_per_epoch, config.seed, epoch)
        return DataLoader(batches, batch_size=None)

    def val_dataloader(self) -> DataLoader[Batch]:
        stores = [source.validation for source in self.sources if source.validation]
        batches: Any = [
            batch for store in stores for _, batch in zip(range(_WATCHED_BATCHES), whole_batches(store), strict=False)
        ]
        return DataLoader(batches, batch_size=None)
