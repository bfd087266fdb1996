"""Lightning's trainer, as training and fine-tuning both set it up."""

import logging
import pickle
import sys
import warnings
from pathlib import Path
from typing import Any

import lightning
import torch
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import MLFlowLogger

from pvinet.errors import PvinetError
from pvinet.pipeline.cnn.registry import tracking_uri
from training import tracking
from training.config import TrainConfig

# Batches are slices of a memory map, which more workers would not speed up.
_NOISE = ".*(many workers|exists and is not empty|LeafSpec|length of .DataLoader|have no logger|in eval mode).*"


def new_trainer(config: TrainConfig, callbacks: list[Any]) -> lightning.Trainer:
    """A trainer with the config's `trainer` section laid over our settings."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.WARNING)
    settings = {
        "max_epochs": config.epochs,
        "logger": False,
        "callbacks": callbacks,
        "gradient_clip_val": 2.0,
        "reload_dataloaders_every_n_epochs": 1,
        "num_sanity_val_steps": 0,
        "enable_model_summary": False,
        "enable_progress_bar": sys.stdout.isatty(),
        "log_every_n_steps": 1,
    }
    try:
        return lightning.Trainer(**settings | config.trainer)
    except (TypeError, ValueError, MisconfigurationException) as error:
        raise PvinetError(f"Lightning refuses the config's `trainer` section: {error}") from error


def fit(trainer: lightning.Trainer, learner: Any, data: Any, run_id: str = "", resume: Path | None = None) -> None:
    """Train the learner's network in place, logging to an MLflow run if one is given."""
    if resume:
        read_checkpoint(resume)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", _NOISE)
        if not run_id and trainer.world_size == 1:
            trainer.fit(learner, data, ckpt_path=resume, weights_only=True)
            return
        with tracking.reaching_mlflow():
            trainer.logger = MLFlowLogger(tracking.EXPERIMENT, tracking_uri=tracking_uri(), run_id=run_id or None)
            trainer.fit(learner, data, ckpt_path=resume, weights_only=True)


def read_checkpoint(path: Path) -> dict[str, Any]:
    """Load a checkpoint without running any code from it."""
    try:
        return dict(torch.load(path, map_location="cpu", weights_only=True))
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError) as error:
        raise PvinetError(f"{path} is damaged. Delete it to train from the start.") from error
