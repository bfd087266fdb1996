"""One training run, from a config to a registered model. Its folder holds all that is needed to resume it."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.utilities import rank_zero_only

from pvinet.errors import PvinetError
from pvinet.io.writing.files import write_text
from pvinet.pipeline.cnn import heads
from pvinet.pipeline.cnn.registry import MODEL_FILE
from pvinet.style import save_figure
from training import tracking
from training.batches import RandomBatches
from training.calibration import Calibrated, as_metadata, calibrate
from training.config import TrainConfig
from training.export import describe, export
from training.fitting import fit, new_trainer, read_checkpoint
from training.module import Data, Learner
from training.network import Network
from training.sources import Source, Syllabus, build_sources, read_syllabus
from training.waking import wake

# In version 1 the network had no `OwnControl`. A checkpoint's own weights tell which it holds.
FORMAT_VERSION = 2
RUN_FILE = "run.json"
_CHECKPOINT = "last.ckpt"
_EARLIER_ROUND = "pretraining"
_WAKING_FRAMES = 40_000
_SILENT_LOGIT = -10.0


@dataclass(frozen=True)
class Trained:
    """Where a finished run left its model, and how that did on the validation patients."""

    model_file: Path
    model_uri: str
    run_id: str
    fits: list[Calibrated]


def train(config: TrainConfig, syllabus: Syllabus, folder: Path, cache: Path) -> Trained | None:
    """Train, or go on from the folder's last checkpoint. Of several processes, only the first returns a result."""
    checkpoint = folder / _CHECKPOINT
    checkpoints = ModelCheckpoint(folder, checkpoint.stem, enable_version_counter=False, save_on_train_epoch_end=True)
    # Made first, so that a mistake in its settings leaves no run behind.
    trainer = new_trainer(config, [checkpoints])
    run_id = _open_run(config, folder) if rank_zero_only.rank == 0 else ""
    with tracking.failing_with(run_id):
        start = checkpoint if checkpoint.is_file() else _pretrain(config, syllabus, folder / _EARLIER_ROUND, cache)
        sources = build_sources(config, syllabus, cache)
        lightning.seed_everything(config.seed, verbose=False)
        network = _saved_network(start) if start else _new_network(config, syllabus)
        if start and start != checkpoint:
            wake(network, RandomBatches(sources, _WAKING_FRAMES, 1, config.seed, 0)[0]["input"])
        if not any(source.validation for source in sources):
            trainer.limit_val_batches = 0
        learner = Learner(network, config, syllabus.cycle_heads)
        fit(trainer, learner, Data(sources, config), run_id, checkpoint if checkpoint.is_file() else None)
        if not trainer.is_global_zero:
            return None

        fits = _export(network, sources, syllabus, config, run_id, folder / MODEL_FILE)
        save_figure(tracking.validation_figure(fits), folder / "validation.png")
        with tracking.reaching_mlflow() as client:
            client.set_tag(run_id, "data_fingerprint", ",".join(source.training.fingerprint[:16] for source in sources))
            client.log_dict(run_id, config.shareable(), "config.yaml")
        metrics = {f"calibrated_f1/{head.population}/{head.label}": head.f1 for head in fits if head.truth.any()}
        uri = tracking.register_model(run_id, config.name, folder / MODEL_FILE)
        tracking.finish_run(run_id, metrics, [folder / "validation.png"])
    return Trained(folder / MODEL_FILE, uri, run_id, fits)


def export_checkpoint(folder: Path, cache: Path, path: Path) -> None:
    """Write the model of a run's last checkpoint, finished or not."""
    if not (folder / _CHECKPOINT).is_file():
        raise PvinetError(f"{folder} holds no {_CHECKPOINT}. Give the folder of a run that has finished an epoch.")
    config, run_id = _read_run(folder)
    syllabus = read_syllabus(config)
    network = _saved_network(folder / _CHECKPOINT)
    _export(network, build_sources(config, syllabus, cache), syllabus, config, run_id, path)


def _pretrain(config: TrainConfig, syllabus: Syllabus, folder: Path, cache: Path) -> Path | None:
    """The last checkpoint of the config's earlier round, if it has one."""
    if not (earlier := config.earlier_round()):
        return None
    if not (folder / MODEL_FILE).is_file():
        train(earlier, replace(syllabus, sets=[]), folder, cache)
    return folder / _CHECKPOINT


def _saved_network(checkpoint: Path) -> Network:
    weights = read_checkpoint(checkpoint)["state_dict"]
    return Network.holding({name.removeprefix("network."): value for name, value in weights.items()})


def _new_network(config: TrainConfig, syllabus: Syllabus) -> Network:
    """Heads that nothing teaches get no gradient, so they keep the answer that they start with: no."""
    network = Network(config.channels, len(syllabus.cycle_heads))
    frame_heads = ("muscle", *heads.SPAN_HEADS, *syllabus.cycle_heads)
    with torch.no_grad():
        for layer, names in ((network.step_head, heads.STEP_HEADS), (network.frame_head, frame_heads)):
            silent = torch.tensor([name in syllabus.untaught for name in names] * (layer.out_features // len(names)))
            layer.weight[silent], layer.bias[silent] = 0, _SILENT_LOGIT
        if not config.simulated:
            network.frame_head.weight[0] = network.frame_head.bias[0] = 0
    return network


def _export(
    network: Network, sources: list[Source], syllabus: Syllabus, config: TrainConfig, run_id: str, path: Path
) -> list[Calibrated]:
    """Calibrate on the validation patients and write the model file."""
    fits = calibrate(network.cpu(), [each.validation for each in sources if each.validation], syllabus.cycle_heads)
    details = {"training_config": config.shareable(), "mlflow_run_id": run_id, **as_metadata(fits)}
    export(network, describe(config.name, syllabus.cycle_heads, populations=syllabus.populations, **details), path)
    return fits


def _open_run(config: TrainConfig, folder: Path) -> str:
    """The MLflow run id of the folder, which is started if the folder is new."""
    if (folder / RUN_FILE).is_file():
        earlier, run_id = _read_run(folder)
        if earlier != config:
            raise PvinetError(f"{folder} holds a run with another config. Choose another folder with --out.")
        with tracking.reaching_mlflow() as client:
            client.update_run(run_id, "RUNNING")
        return run_id
    run_id = tracking.start_run(config.name, config.shareable())
    record = {"format_version": FORMAT_VERSION, "mlflow_run_id": run_id, "config": config.model_dump(mode="json")}
    write_text(folder / RUN_FILE, json.dumps(record, indent=2))
    return run_id


def _read_run(folder: Path) -> tuple[TrainConfig, str]:
    try:
        record = json.loads((folder / RUN_FILE).read_bytes())
        return TrainConfig.model_validate(record["config"]), record["mlflow_run_id"]
    except (ValueError, KeyError, TypeError) as error:
        raise PvinetError(
            f"{folder / RUN_FILE} is damaged or from a newer pvinet. Train into another folder."
        ) from error
