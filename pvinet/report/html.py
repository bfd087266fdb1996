"""Pages that need nothing but themselves: templates that escape every value, and figures as inline SVG."""

import io
import re
import threading
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup, escape

from pvinet.io.writing.files import write_text
from pvinet.report import words

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Text stays text, in the page's font, and the same figure gives the same bytes.
_SVG_SETTINGS: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "pvinet", "svg.image_inline": True}
# Matplotlib's settings are global, and a Dask worker may write two reports at once.
_SAVING = threading.Lock()
_RASTER_DPI = 170


def svg(figure: "Figure", description: str) -> Markup:
    """A figure as an element that scales with the page. Screen readers get the description."""
    import matplotlib

    drawn = io.StringIO()
    with _SAVING, matplotlib.rc_context(_SVG_SETTINGS):
        figure.savefig(
            drawn, format="svg", dpi=_RASTER_DPI, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    size, body = re.split(r'<svg [^>]*viewBox="([^"]*)"[^>]*>', drawn.getvalue(), maxsplit=1)[1:]
    # Every figure numbers its groups from 1, but the ids of one page must differ.
    body = re.sub(r'<g id="[^"]*"', "<g", re.sub(r"\n\s*", " ", body))
    body = re.sub(r"(?<=px )'DejaVu Sans'[^;\"]*", "sans-serif", body)
    return Markup(f'<svg role="img" aria-label="{escape(description)}" viewBox="{size}">{body}')


def write_page(template: str, path: Path, **values: Any) -> None:
    """Fill a template and write it atomically."""
    page = _templates().get_template(template).render(values)
    # A file name need not be valid UTF-8.
    write_text(path, page.encode(errors="replace").decode())


def _code(text: str) -> Markup:
    """Escaped, with a command between backticks set as code."""
    return Markup(re.sub(r"`(pvinet[^`]*)`", r"<code>\1</code>", str(escape(text))))


def _quiet_brackets(text: str) -> Markup:
    """Escaped, with what is in brackets in grey, so that the eye runs down a column's first numbers."""
    return Markup(re.sub(r"\(.*\)$", r'<span class="quiet">\g<0></span>', str(escape(text))))


def _tied(text: str) -> str:
    """No line break between a number and its unit, or between a leak and its size."""
    return re.sub(r"(?<=\d) (?=(ms|s|mL|L/min|mbar)\b)|(?<=leak) (?=\d)", "\N{NO-BREAK SPACE}", text)


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("pvinet.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["words"] = words
    environment.filters.update(code=_code, quiet_brackets=_quiet_brackets, tied=_tied, name=words.name)
    return environment
