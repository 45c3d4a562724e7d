"""One HTML file from what a page holds. Users' text is escaped here, or set as text by the scripts."""

import base64
import html
import io
import json
import string
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
import plotly.offline

from ..result import Result

SCRIPTS = ("waves.js", "surfaces.js", "views.js", "camera.js", "viewer.js", "page.js")
FRAME_HEIGHT = 800  # pixels, in a notebook

Json = dict[str, Any]


class Content(NamedTuple):
    """What a page holds, beside the result's summary.

    Each of the `scenes` names one of the `structures`. A marker of the `chart` has the scenes that a click on it shows
    as its `customdata`. Scenes can also be picked from a "list" or with a "slider", which `chooser` says.
    """

    structures: Sequence[Json] = ()
    scenes: Sequence[Json] = ()
    first: int = 0
    chooser: str | None = None
    chart: Json | None = None
    note: str = ""
    picture: str | None = None
    title: str | None = None


@dataclass(frozen=True, repr=False)
class Page:
    """A whole HTML document. A notebook shows it in a frame, which keeps its scripts and styles to itself."""

    title: str
    html: str

    def _repr_html_(self) -> str:
        attributes = f'title="{html.escape(self.title)}" style="width: 100%; height: {FRAME_HEIGHT}px; border: 0"'
        return (
            f'<iframe {attributes} sandbox="allow-scripts allow-downloads" srcdoc="{html.escape(self.html)}"></iframe>'
        )

    def __repr__(self) -> str:
        return f'<The page of "{self.title}". A notebook shows it; elsewhere, save the result as NAME.html.>'


def packed(values: np.ndarray) -> str:
    """Whole numbers as the base64 of 16 bits each."""
    return base64.b64encode(np.rint(values).astype("<i2").tobytes()).decode()


def still(result: Result) -> Content:
    """The result's figure."""
    image = io.BytesIO()
    result.plot().savefig(image, format="png", dpi=200)
    return Content(picture="data:image/png;base64," + base64.b64encode(image.getvalue()).decode())


def _source(name: str) -> str:
    return resources.files(__package__).joinpath("browser", name).read_text(encoding="utf-8")


def assemble(summary: str, content: Content) -> Page:
    """The page with this content, over the summary, whose first line is the title unless the content has its own."""
    title, _, details = summary.partition("\n")
    if content.title:
        title = content.title
    data = json.dumps(content._asdict(), allow_nan=False, separators=(",", ":"), default=lambda x: x.tolist())
    text = string.Template(_source("page.html")).substitute(
        title=html.escape(title),
        details=html.escape(details),
        style=_source("page.css"),
        data=data.replace("<", "\\u003c"),  # so that no name can end the script that holds it
        plotly="" if content.picture else plotly.offline.get_plotlyjs(),
        scripts="\n".join(map(_source, SCRIPTS)),
    )
    return Page(title, text)
