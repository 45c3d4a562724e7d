"""What all figures share."""

import io
import textwrap

from matplotlib.figure import Figure

from ..parameters import parameter_unit

EIGENVALUE = r"$\lambda^{-1}$"
INK, GREY = "#333333", "#999999"
BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
GREEK = {"phi": "φ", "mu": "μ"}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show the figure without pyplot."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=110)
        return image.getvalue()


def new_figure(width: float, height: float, title: str) -> Figure:
    """An empty figure with a title that fits."""
    figure = _Figure((width, height), layout="constrained")
    figure.suptitle(plain("\n".join(textwrap.fill(line, int(12 * width)) for line in title.split("\n"))), fontsize=10.5)
    return figure


def plain(text: str) -> str:
    """Users' text, safe from Matplotlib's maths parser."""
    return text.replace("$", r"\$")


def parameter_words(name: str) -> str:
    """A parameter's name as a reader would write it."""
    kind, _, rest = name.partition(".")
    *block, species = reversed(rest.split("."))
    if kind in GREEK:
        return f"{GREEK[kind]} of species {species}"
    if kind in ("length", "size", "mass"):
        words = f"{kind} of {f'block {block[0]} of ' if block else ''}species {species}"
    else:
        words = {"chiN": "χN"}.get(kind, kind) + (f" of {rest}" if rest else "")
    return " / ".join(filter(None, [words, parameter_unit(name)]))


def parameter_label(name: str) -> str:
    """A parameter's name on an axis."""
    return plain(parameter_words(name))
