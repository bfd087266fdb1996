"""Labels from elsewhere: pvinet's rules, Ventiliser's files, tables of breaths and reference channels.

Each function gives a `Labelling` of one recording, which `add_to_set` stores. See `docs/reference/annotated-sets.md`.
"""

from pvinet.labelling.adding import Labelling, add_to_set
from pvinet.labelling.breath_table import from_breath_table
from pvinet.labelling.reference import from_reference
from pvinet.labelling.ventiliser import from_ventiliser
from pvinet.labelling.weak import weak_labels

__all__ = ["Labelling", "add_to_set", "from_breath_table", "from_reference", "from_ventiliser", "weak_labels"]
