"""One training run, from a config to a registered model. Its folder holds all that is needed to resume it."""

import json
import logging
import warnings
from dataclasses import dataclass
from pathlib import Path

import lightning
import torch
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.loggers import MLFlowLogger
from lightning.pytorch.utilities import rank_zero_only

from pvinet import heads
from pvinet.errors import PvinetError
from pvinet.files import write_text
from pvinet.registry import MODEL_FILE, mlflow_client, tracking_uri
from pvinet.report.style import save_figure
from training import tracking
from training.calibration import Calibrated, as_metadata, calibrate
from training.config import TrainConfig
from training.export import describe, export
from training.module import Data, Learner
from training.network import Network
from training.sources import Source, build_sources

FORMAT_VERSION = 1
RUN_FILE = "run.json"
_CHECKPOINT = "last.ckpt"


@dataclass(frozen=True)
class Trained:
    """Where a finished run left its model, and how that did on the validation patients."""

    model_file: Path
    model_uri: str
    run_id: str
    fits: list[Calibrated]


def train(config: TrainConfig, folder: Path, cache: Path) -> Trained | None:
    """Train, or go on from the folder's last checkpoint. Of several processes, only the first returns a result."""
    run_id = _open_run(config, folder) if rank_zero_only.rank == 0 else ""
    sources = build_sources(config, cache)
    lightning.seed_everything(config.seed, verbose=False)
    network = Network(config.channels)
    if not fit(network, sources, config, folder, run_id):
        return None

    fits = export_network(network, sources, config, run_id, folder / MODEL_FILE)
    save_figure(tracking.validation_figure(fits), folder / "validation.png")
    with tracking.reaching_mlflow() as client:
        client.set_tag(run_id, "data_fingerprint", ",".join(source.training.fingerprint[:16] for source in sources))
    metrics = {f"calibrated_f1/{fit.population}/{fit.label}": fit.f1 for fit in fits if fit.truth.any()}
    uri = tracking.register_model(run_id, config.name, folder / MODEL_FILE)
    tracking.finish_run(run_id, metrics, [folder / RUN_FILE, folder / "validation.png"])
    return Trained(folder / MODEL_FILE, uri, run_id, fits)


def fit(
    network: Network,
    sources: list[Source],
    config: TrainConfig,
    folder: Path,
    run_id: str,
    labels: tuple[str, ...] = heads.CYCLE_HEADS,
) -> bool:
    """Train `network` in place. Returns whether this is the first of the processes that did."""
    mlflow_client()
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    checkpoint = folder / _CHECKPOINT
    settings = {
        "max_epochs": config.epochs,
        "logger": MLFlowLogger(tracking.EXPERIMENT, tracking_uri=tracking_uri(), run_id=run_id or None),
        "callbacks": [ModelCheckpoint(folder, checkpoint.stem, enable_version_counter=False)],
        "gradient_clip_val": 2.0,
        "reload_dataloaders_every_n_epochs": 1,
        "num_sanity_val_steps": 0,
        "enable_model_summary": False,
        "log_every_n_steps": 1,
    }
    try:
        trainer = lightning.Trainer(**settings | config.trainer)
    except (TypeError, ValueError, lightning.fabric.utilities.exceptions.MisconfigurationException) as error:
        raise PvinetError(f"Lightning refuses the config's `trainer` section: {error}") from error
    with warnings.catch_warnings():
        # Batches are slices of a memory map, which more workers would not speed up.
        warnings.filterwarnings("ignore", ".*(many workers|exists and is not empty|LeafSpec|length of .DataLoader).*")
        resume = checkpoint if checkpoint.is_file() else None
        trainer.fit(Learner(network, config, labels), Data(sources, config), ckpt_path=resume, weights_only=True)
    return bool(trainer.is_global_zero)


def export_network(
    network: Network, sources: list[Source], config: TrainConfig, run_id: str, path: Path
) -> list[Calibrated]:
    """Calibrate on the validation patients and write the model file."""
    fits = calibrate(network.cpu(), [source.validation for source in sources if source.validation], heads.CYCLE_HEADS)
    details = {"training_config": config.model_dump(mode="json"), "mlflow_run_id": run_id, **as_metadata(fits)}
    export(network, describe(config.name, **details), path)  # type: ignore[arg-type]
    return fits


def export_checkpoint(folder: Path, cache: Path, path: Path) -> None:
    """Write the model of a run's last checkpoint, finished or not."""
    if not (folder / _CHECKPOINT).is_file():
        raise PvinetError(f"{folder} holds no {_CHECKPOINT}. Give the folder of a run that has finished an epoch.")
    config, run_id = _read_run(folder)
    network = Network(config.channels)
    weights = torch.load(folder / _CHECKPOINT, map_location="cpu", weights_only=True)["state_dict"]
    network.load_state_dict({name.removeprefix("network."): value for name, value in weights.items()})
    export_network(network, build_sources(config, cache), config, run_id, path)


def _open_run(config: TrainConfig, folder: Path) -> str:
    """The MLflow run id of the folder, which is started if the folder is new."""
    if (folder / RUN_FILE).is_file():
        earlier, run_id = _read_run(folder)
        if earlier != config:
            raise PvinetError(f"{folder} holds a run with another config. Choose another folder with --out.")
        return run_id
    settings = config.model_dump(mode="json")
    run_id = tracking.start_run(config.name, settings)
    record = {"format_version": FORMAT_VERSION, "mlflow_run_id": run_id, "config": settings}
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
