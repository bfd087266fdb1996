from .running import Batch as Batch
from .running import read_batch as read_batch
from .running import run_batch as run_batch
