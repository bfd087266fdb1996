from . import annotated_set as annotated_set
from . import audit as audit
from . import evaluation as evaluation
from . import exports as exports
from . import io as io
from . import labelling as labelling
from . import physiology as physiology
from . import ventilator_log as ventilator_log
from .errors import PvinetError as PvinetError
from .io import read as read
from .recording import Recording as Recording
from .resources import example_path as example_path
from .result import Result as Result
from .result import load as load
from .result import score as score
from .stream import Stream as Stream
from .stream import Update as Update

__version__: str
