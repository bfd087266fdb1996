"""The training config, as read from YAML."""

import typing
from pathlib import Path
from typing import Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PositiveFloat, PositiveInt, ValidationError

from pvinet.errors import PvinetError
from pvinet.options import ReadOptions
from pvinet.resources import read_config

# A name goes into MLflow's queries and into models:/name@alias.
NAME_PATTERN = r"[\w.-]+"
_STEADINESS = 2.5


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


class Annotated(_Section):
    """An annotated set. A share of its patients is set aside for validation."""

    manifest: Path
    validation_share: float = Field(0.2, ge=0, lt=1)
    weight: PositiveFloat = 1
    reading: ReadOptions = ReadOptions()


def _spliced(parts: Any) -> Any:
    """A list inside the list counts as its items, which lets a YAML alias repeat one."""
    if not isinstance(parts, list):
        return parts
    return [part for item in parts for part in (_spliced(item) if isinstance(item, list) else [item])]


_Patients = typing.Annotated[list[Simulated], BeforeValidator(_spliced)]


class Pretraining(_Section):
    """A round of training before the config's own, on simulated patients. Other settings are the same in both."""

    seed: int = Field(0, ge=0)
    simulated: _Patients = Field(min_length=1)
    epochs: PositiveInt
    learning_rate: PositiveFloat = 0.004
    steady_share: float = Field(0, ge=0, le=1)
    steadiness: PositiveFloat = _STEADINESS
    pretraining: "Pretraining | None" = None


class TrainConfig(_Section):
    """Everything that decides a trained model."""

    name: str = Field("pvinet", pattern=f"^{NAME_PATTERN}$")
    seed: int = Field(0, ge=0)
    simulated: _Patients = []
    annotated: list[Annotated] = []
    channels: PositiveInt = 48
    epochs: PositiveInt = 20
    batches_per_epoch: PositiveInt = 500
    batch_frames: int = Field(4800, ge=400)
    learning_rate: PositiveFloat = 0.004
    weight_decay: float = Field(0.02, ge=0)
    # The last share of the steps, in which each crop also comes shifted, and must be judged alike.
    steady_share: float = Field(0, ge=0, le=1)
    # The weight of a difference between the two in the loss.
    steadiness: PositiveFloat = _STEADINESS
    pretraining: Pretraining | None = None
    # Whether to multiply in bfloat16 on a processor that can, which takes about half the time.
    bfloat16: bool = False
    # Passed on to Lightning's Trainer: devices, num_nodes, strategy, precision and so on.
    trainer: dict[str, Any] = {}
    # Whether the paths of annotated sets, which may name patients, go to MLflow and into the model file.
    log_patient_data: bool = False

    def earlier_round(self) -> "TrainConfig | None":
        """The config of `pretraining`."""
        rest = {"name": f"{self.name}-pretrained", "annotated": []}
        return self.model_copy(update=dict(self.pretraining) | rest) if self.pretraining else None

    def shareable(self) -> dict[str, Any]:
        """The config as it may leave this computer."""
        hidden = None if self.log_patient_data else {"annotated": {"__all__": {"manifest", "reading"}}}
        return self.model_dump(mode="json", exclude=hidden)


def load_config(name_or_path: str | Path) -> TrainConfig:
    """Read a bundled config by name, or a YAML file. The paths in it are relative to that file."""
    try:
        config = TrainConfig.model_validate(read_config("train", name_or_path))
    except ValidationError as error:
        faults = "; ".join(f"{'.'.join(map(str, fault['loc']))}: {fault['msg']}" for fault in error.errors())
        raise PvinetError(
            f"The config {name_or_path} is not valid. {faults}. See docs/reference/training.md."
        ) from error
    if not (config.simulated or config.annotated):
        raise PvinetError(
            f"The config {name_or_path} names no data. "
            "Add a `simulated` or `annotated` list; see docs/reference/training.md."
        )
    if config.pretraining and not config.simulated:
        raise PvinetError(
            f"The config {name_or_path} has `pretraining` but no `simulated` list of its own, so the network would "
            "forget whatever the annotated sets do not label. Add one, or use `pvinet finetune`."
        )
    folder = Path(name_or_path).parent
    sets = [part.model_copy(update={"manifest": (folder / part.manifest).resolve()}) for part in config.annotated]
    return config.model_copy(update={"annotated": sets})
