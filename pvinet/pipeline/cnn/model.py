"""A trained network: one ONNX file that describes itself. Loading it runs no code from the file."""

import dataclasses
import functools
import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.pipeline.cnn import heads
from pvinet.resources import BUNDLED_MODEL
from rulebased.labels import POPULATIONS, RATE_HZ

FORMAT_VERSION = 1

_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64}
_PREPROCESSING = {
    "inputs": list(heads.INPUTS),
    "samples_per_step": heads.SAMPLES_PER_STEP,
    "flow_divisor": heads.FLOW_DIVISOR,
    "steps_per_frame": heads.STEPS_PER_FRAME,
    "frames_per_block": heads.FRAMES_PER_BLOCK,
}


@dataclass(frozen=True)
class ModelInfo:
    """What a model file says of itself. Each field is one JSON value in the ONNX metadata."""

    name: str
    delay_frames: int
    look_ahead_s: dict[str, float]
    # The heads that label a cycle: `heads.CYCLE_HEADS`, then any classes added by fine-tuning.
    labels: list[str]
    # Per population and label: slope and intercept from logit to calibrated logit, and the probability that flags.
    calibration: dict[str, dict[str, list[float]]] = field(default_factory=dict)
    thresholds: dict[str, dict[str, float]] = field(default_factory=dict)
    populations: list[str] = field(default_factory=lambda: list(POPULATIONS))
    training_config: dict[str, Any] = field(default_factory=dict)
    mlflow_run_id: str = ""
    format_version: int = FORMAT_VERSION
    rate_hz: int = RATE_HZ
    preprocessing: dict[str, Any] = field(default_factory=lambda: _PREPROCESSING)

    def to_metadata(self) -> dict[str, str]:
        return {name: json.dumps(value) for name, value in dataclasses.asdict(self).items()}


class Model:
    """A loaded network. It holds no stream state, so any number of streams and threads may share it."""

    def __init__(self, path: Path) -> None:
        import onnxruntime

        if not path.is_file():
            raise PvinetError(
                f"There is no model file {path}. Give an .onnx file made by `pvinet train` or `finetune`."
            )
        content = path.read_bytes()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            self._session = onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no base class
            raise PvinetError(f"{path} is not an ONNX model, or is damaged. Copy or export it again.") from error
        self.path = path
        self.info = _read_info(self._session.get_modelmeta().custom_metadata_map, path)
        self.version = hashlib.sha256(content).hexdigest()[:12]
        self._inputs = [node.name for node in self._session.get_inputs()]
        self._memory = [(node.shape, _TYPES[node.type]) for node in self._session.get_inputs()[1:]]

    def blank_memory(self) -> list[np.ndarray]:
        """The memory of a stream that has seen nothing yet."""
        return [np.zeros(shape, kind) for shape, kind in self._memory]

    def run(self, steps: np.ndarray, memory: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Logits per step and per frame for whole blocks of input, `delay_frames` late, and the memory after them."""
        feed = dict(zip(self._inputs, [steps, *memory], strict=True))
        step_logits, frame_logits, *memory = self._session.run(None, feed)
        return step_logits, frame_logits, memory


def load_model(source: str | Path | None = None) -> Model:
    """The bundled model, the one in a file, or `models:/name@alias` from MLflow's registry."""
    if str(source).startswith("models:/"):
        from pvinet.pipeline.cnn.registry import download_model

        source = download_model(str(source))
    path = Path(source or BUNDLED_MODEL)
    return _load(path, path.stat().st_mtime_ns if path.is_file() else 0)


@functools.lru_cache(maxsize=8)
def _load(path: Path, _modified: int) -> Model:
    return Model(path)


def _read_info(metadata: dict[str, str], path: Path) -> ModelInfo:
    names = {known.name for known in dataclasses.fields(ModelInfo)}
    try:
        if json.loads(metadata["format_version"]) > FORMAT_VERSION:
            raise PvinetError(f"{path} was made by a newer pvinet. Upgrade pvinet to use it.")
        info = ModelInfo(**{name: json.loads(value) for name, value in metadata.items() if name in names})
    except (KeyError, TypeError, json.JSONDecodeError) as error:
        raise PvinetError(f"{path} is not a pvinet model. Make one with `pvinet train` or `finetune`.") from error
    same_heads = tuple(info.labels[: len(heads.CYCLE_HEADS)]) == heads.CYCLE_HEADS
    if info.preprocessing != _PREPROCESSING or info.rate_hz != RATE_HZ or not same_heads:
        raise PvinetError(f"{path} expects other inputs or outputs than pvinet has. Export or train it again.")
    return info
