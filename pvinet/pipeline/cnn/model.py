"""A trained network: one ONNX file that describes itself. Loading it runs no code from the file."""

import base64
import dataclasses
import functools
import hashlib
import io
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pvinet.errors import PvinetError
from pvinet.pipeline.cnn import heads
from pvinet.resources import BUNDLED_MODEL
from rulebased.labels import POPULATIONS, RATE_HZ

FORMAT_VERSION = 1
# The entry of the metadata that may hold the same network in 8-bit integers, as another ONNX file in base 64.
INT8_KEY = "int8_graph"
ARITHMETIC_VARIABLE = "PVINET_ARITHMETIC"

# Of ONNX's message `ModelProto`.
_METADATA_FIELD = 14
_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(int32)": np.int32}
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
    """A loaded network. It holds no stream state, so any number of streams and threads may share it.

    `arithmetic` is "int8" if that was asked for and the file has such a graph, or else "float32".
    """

    def __init__(self, path: Path, arithmetic: str = "float32") -> None:
        if not path.is_file():
            raise PvinetError(
                f"There is no model file {path}. Give an .onnx file made by `pvinet train` or `finetune`."
            )
        content = path.read_bytes()
        try:
            metadata = _read_metadata(content)
            self.arithmetic = arithmetic if INT8_KEY in metadata else "float32"
            if self.arithmetic == "int8":
                # Optimising this graph gains nothing, and would double the time that it takes to load.
                self._session = open_session(base64.b64decode(metadata[INT8_KEY]), optimise=False)
            else:
                self._session = open_session(content)
        except Exception as error:  # onnxruntime's errors share no base class
            raise PvinetError(f"{path} is not an ONNX model, or is damaged. Copy or export it again.") from error
        self.path = path
        self.info = _read_info(metadata, path)
        self.version = hashlib.sha256(content).hexdigest()[:12]
        self._inputs = [node.name for node in self._session.get_inputs()]
        self._outputs = [node.name for node in self._session.get_outputs()]

    def blank_memory(self) -> list[np.ndarray]:
        """The memory of a stream that has seen nothing yet."""
        return blank_memory(self._session)

    def run(self, steps: np.ndarray, memory: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Logits per step and per frame for whole blocks of input, `delay_frames` late, and the memory after them."""
        feed = dict(zip(self._inputs, [steps, *memory], strict=True))
        step_logits, frame_logits, *memory = self._session.run(self._outputs, feed)
        return step_logits, frame_logits, memory


def open_session(content: bytes, optimise: bool = True) -> Any:
    """An ONNX file in onnxruntime, on one thread: the layers are too small to share between cores."""
    # Its official builds report their use to Microsoft. Nothing is to leave a ward's computer unasked.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    # In the order of the file, each layer's memory is taken while the layer is still in the processor's cache.
    options.execution_order = onnxruntime.ExecutionOrder.PRIORITY_BASED
    if not optimise:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def blank_memory(session: Any) -> list[np.ndarray]:
    """Zeros for every input of a session but the first."""
    return [np.zeros(node.shape, _TYPES[node.type]) for node in session.get_inputs()[1:]]


def has_fast_int8() -> bool:
    """Whether this processor has AVX-512 VNNI. Older ones gain little, and their sums of 8-bit products overflow."""
    features = getattr(getattr(np, "_core", None), "_multiarray_umath", None)
    return bool(getattr(features, "__cpu_features__", {}).get("AVX512VNNI"))


def load_model(source: str | Path | None = None) -> Model:
    """The bundled model, the one in a file, or `models:/name@alias` from MLflow's registry."""
    if str(source).startswith("models:/"):
        from pvinet.pipeline.cnn.registry import download_model

        source = download_model(str(source))
    path = Path(source or BUNDLED_MODEL)
    return _load(path, _arithmetic(), path.stat().st_mtime_ns if path.is_file() else 0)


@functools.lru_cache(maxsize=8)
def _load(path: Path, arithmetic: str, _modified: int) -> Model:
    return Model(path, arithmetic)


def _arithmetic() -> str:
    asked = os.environ.get(ARITHMETIC_VARIABLE, "").strip().lower() or "auto"
    if asked not in ("auto", "float32"):
        raise PvinetError(f"{ARITHMETIC_VARIABLE} is '{asked}'. Set it to float32 or auto, or remove it.")
    return "int8" if asked == "auto" and has_fast_int8() else "float32"


def _read_metadata(content: bytes) -> dict[str, str]:
    """Read here, because onnxruntime would first prepare the float32 graph, and the `onnx` package is an extra."""
    entries = (dict(_fields(entry)) for number, entry in _fields(content) if number == _METADATA_FIELD)
    return {entry[1].decode(): entry.get(2, b"").decode() for entry in entries}


def _fields(message: bytes) -> Iterator[tuple[int, bytes]]:
    """The numbers and bytes of a protocol buffer's fields that are not integers."""
    stream = io.BytesIO(message)

    def integer() -> int:
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = stream.read(1)
            value |= (byte & 0x7F) << shift
            if byte < 0x80:
                break
        return value

    while stream.tell() < len(message):
        (number, kind), value = divmod(integer(), 8), integer()
        if kind == 2:
            yield number, stream.read(value)
        elif kind:
            raise ValueError("ONNX has no such field here.")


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
