from .finding import find_recordings as find_recordings
from .reading import open_recording as open_recording
from .reading import read as read
from .reading import read_channels as read_channels
from .reading import read_log as read_log
from .side_tables import parse_datetimes as parse_datetimes
from .side_tables import parse_numbers as parse_numbers
from .side_tables import read_table as read_table
