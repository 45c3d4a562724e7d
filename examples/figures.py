"""Draws the figures of the tutorial and of the pages on scattering and on interactive pages.

    python examples/figures.py [FOLDER] [PART ...]

The part `page` takes a screenshot, for which it needs Playwright, and Chromium on the PATH.
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import symrpa


def gyroid() -> symrpa.State:
    return symrpa.solve(symrpa.diblock(0.43, 12), "gyroid")


def mode(folder: Path) -> None:
    """Spheres, and spheres displaced along their soft mode."""
    spheres = symrpa.solve(symrpa.diblock(0.448, 10.8), "bcc")
    symrpa.modes(spheres, "G").modes[0].plot().savefig(folder / "mode.png", dpi=100)


def diagram(folder: Path) -> None:
    """The corner of the diblock's diagram in which the tutorial's melt lies."""
    vary = {"f": (0.42, 0.5), "chiN": (10.4, 11.2)}
    found = symrpa.diagram(symrpa.diblock(0.448, 10.8), ["lamellar", "hexagonal", "bcc"], vary, tol=0.01)
    found.plot().savefig(folder / "diagram-tutorial.png", dpi=100)


def detector(folder: Path) -> None:
    """The gyroid as a single crystal."""
    symrpa.detector(gyroid(), (1, 1, 1), assume_stable=True).plot().savefig(folder / "detector.png", dpi=100)


def powder(folder: Path) -> None:
    """The gyroid as a powder."""
    symrpa.powder(gyroid(), b=0.6, N=900, assume_stable=True).plot().savefig(folder / "powder.png", dpi=100)


def sample(folder: Path) -> None:
    """The tutorial's sample as a powder."""
    layers = symrpa.read_job(Path(__file__).with_name("sample.toml")).solve()
    symrpa.powder(layers).plot().savefig(folder / "sample-powder.png", dpi=100)


def page(folder: Path) -> None:
    """The page of the gyroid's bands, after a click on the dip between P and H."""
    from playwright.sync_api import sync_playwright

    found = symrpa.bands(gyroid())
    start, stop = (found.corners[found.names.index("P") + n] for n in (0, 1))
    dip = start + np.argmin(found.eigenvalues[start:stop, 0])
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        found.save(path := Path(scratch) / "bands.html")
        flags = ["--enable-unsafe-swiftshader", "--disable-background-networking"]
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        tab = browser.new_page(viewport={"width": 1100, "height": 720}, reduced_motion="reduce", offline=True)
        tab.goto(path.as_uri())
        box = tab.wait_for_selector("#chart .nsewdrag").bounding_box()
        bottom, top = tab.evaluate("element('chart').layout.yaxis.range")
        across, down = found.distance[dip] / found.distance[-1], (top - found.eigenvalues[dip, 0]) / (top - bottom)
        tab.mouse.click(box["x"] + across * box["width"], box["y"] + down * box["height"], delay=300)
        tab.wait_for_selector("#caption:has-text('between')")
        tab.wait_for_function("() => !viewer.stale && viewer.plot.ariaBusy === 'false'")
        height = tab.locator("pre").bounding_box()["y"]
        tab.screenshot(path=folder / "page.png", clip={"x": 0, "y": 0, "width": 1100, "height": height})


PARTS = {part.__name__: part for part in (mode, diagram, detector, powder, sample, page)}

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
    folder.mkdir(parents=True, exist_ok=True)
    for part in sys.argv[2:] or PARTS:
        PARTS[part](folder)
