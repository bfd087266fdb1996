"""Limits on input. Each lies well above what ventilators export, and bounds the time or memory a bad file can take."""

# A header of a thousand long names is about 50 kB.
MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 2_000
# The settings that a Servo writes above its table take fewer than 100 lines.
MAX_TITLE_LINES = 1_000
MAX_TITLE_BYTES = 2_000_000
# A spreadsheet can pad a table with empty rows to the full length of a sheet. One more is allowed for each sample.
MAX_EMPTY_LINES = 1_100_000
# The longest recordings in the literature last 28 days.
MAX_SPAN_DAYS = 100
# 100 days of Dräger text.
MAX_UNPACKED_BYTES = 65_000_000_000
# Waveforms pack to about a tenth, and a flat line with time stamps to a fortieth. Small files are harmless.
MAX_PACKING_RATIO = 200
HARMLESS_UNPACKED_BYTES = 16_000_000
# Workbooks and side tables are read whole. A full sheet of a million rows unpacks to about 250 MB.
MAX_IN_MEMORY_BYTES = 1_000_000_000
# One data record of EDF or BDF. The standard advises 61 kB.
MAX_RECORD_BYTES = 100_000_000
MAX_TABLE_BYTES = 200_000_000
MAX_SHEET_CELLS = 30_000_000
