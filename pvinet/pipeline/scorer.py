"""Options made ready for use: the model loaded and the settings read, once for any number of streams."""

import dataclasses
from functools import cached_property
from typing import Any

from pvinet.errors import PvinetError
from pvinet.options import ScoreOptions
from pvinet.pipeline.alarms.settings import load_alarm_settings
from pvinet.pipeline.detector import Detector
from rulebased.labels import INTERACTIONS


class Scorer:
    """Makes detectors. It holds no stream state."""

    def __init__(self, options: ScoreOptions) -> None:
        self.options = options
        self.alarm_settings = load_alarm_settings(options.alarms)
        self.labels: tuple[str, ...] = INTERACTIONS
        self.model = None
        if options.detector == "cnn":
            from pvinet.pipeline.cnn.model import load_model

            self.model = load_model(options.model)
            self.labels = tuple(self.model.info.labels[1:])
        else:
            from pvinet.pipeline.rules import load_thresholds

            self._thresholds = load_thresholds(options.thresholds)

    @cached_property
    def other(self) -> "Scorer":
        """The other detector as it is bundled, for a second opinion."""
        detector = "cnn" if self.model is None else "rules"
        return Scorer(dataclasses.replace(self.options, detector=detector, model=None, thresholds=None, alarms=None))

    def new_detector(self, population: str) -> Detector:
        """A detector that has seen nothing yet."""
        if self.model is None:
            from pvinet.pipeline.rules import RulesDetector

            return RulesDetector(population, self._thresholds[population])
        from pvinet.pipeline.cnn.detector import CnnDetector

        if population not in self.model.info.populations:
            raise PvinetError(
                f"The recording is {population}, but {self.model.path.name} was trained on "
                f"{' and '.join(self.model.info.populations)} data only. Use another model, or set --population."
            )
        return CnnDetector(self.model, population)

    def describe(self) -> dict[str, Any]:
        """The `options`, `model` and `arithmetic` entries of a summary."""
        options = {
            name: value if isinstance(value, float | int | None) else str(value)
            for name, value in dataclasses.asdict(self.options).items()
        }
        if self.model is None:
            return {"options": options, "model": None, "arithmetic": None}
        info = self.model.info
        model = {"name": info.name, "version": self.model.version, "mlflow_run_id": info.mlflow_run_id}
        return {"options": options, "model": model, "arithmetic": self.model.arithmetic}
