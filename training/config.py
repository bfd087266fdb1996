"""The training config, as read from YAML."""

from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError

from pvinet.errors import PvinetError
from pvinet.resources import read_config


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Simulated(_Section):
    """Simulated patients. Training and validation patients come from different seeds."""

    cohort: str
    parameters: dict[str, Any] = {}
    patients: PositiveInt
    validation_patients: int = Field(0, ge=0)
    seconds: float = Field(40, ge=5)
    weight: PositiveFloat = 1


class TrainConfig(_Section):
    """Everything that decides a trained model."""

    name: str = Field("pvinet", pattern=r"^[\w.-]+$")
    seed: int = Field(0, ge=0)
    simulated: list[Simulated] = []
    channels: PositiveInt = 48
    epochs: PositiveInt = 20
    batches_per_epoch: PositiveInt = 500
    batch_frames: int = Field(4800, ge=400)
    learning_rate: PositiveFloat = 0.004
    weight_decay: float = Field(0.02, ge=0)
    # Passed on to Lightning's Trainer: devices, num_nodes, strategy, precision and so on.
    trainer: dict[str, Any] = {}


def load_config(name_or_path: str | Path) -> TrainConfig:
    """Read a bundled config by name, or a YAML file."""
    try:
        config = TrainConfig.model_validate(read_config("train", name_or_path))
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise PvinetError(f"The config {name_or_path} is not valid. {faults}. See docs/training.md.") from error
    if not config.simulated:
        raise PvinetError(f"The config {name_or_path} names no data. Add a `simulated` list; see docs/training.md.")
    return config
