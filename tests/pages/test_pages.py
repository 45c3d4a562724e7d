"""The pages, in a real browser. Without Chromium or Chrome on the PATH, those tests skip."""

import dataclasses
import functools
import html
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import ROOT, abc, diblock, run

import symrpa
from symrpa.pages import spectra

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
FLAGS = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]
FLAGS += ["--enable-unsafe-swiftshader"]  # WebGL with no graphics card
PATIENCE = 120_000  # milliseconds, after which a page is taken to hang
NAME = '</script><img src=x onerror="document.title=1"><b>$x$ &amp; %{y}'


@pytest.fixture(scope="module")
def browser():
    if BROWSER is None:
        pytest.skip("there is no Chromium or Chrome on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER, args=FLAGS, timeout=PATIENCE)


@pytest.fixture
def opened(browser):
    """Opens a result or a file, offline and standing still. In the end no page may have erred or asked for anything."""
    context, faults = (
        browser.new_context(offline=True, reduced_motion="reduce", viewport={"width": 900, "height": 620}),
        [],
    )
    context.set_default_timeout(PATIENCE)

    def open_page(source):
        path = Path(source if isinstance(source, str) else "page.html").resolve()
        if not isinstance(source, str):
            source.save(path)
        page, own = context.new_page(), (path.as_uri(), "data:", "blob:")
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(own) or faults.append(request.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    context.close()
    assert not faults


def drawn(page):
    page.wait_for_function("() => !viewer.stale && !viewer.camera.moved && viewer.plot.ariaBusy === 'false'")


def picture(page):
    """The pixels of the view, once it is up to date, without the buttons at its top."""
    drawn(page)
    return np.array(Image.open(io.BytesIO(page.locator("#view").screenshot())).convert("RGB"), int)[40:]


def changed(one, other):
    """The share of the pixels that differ."""
    return (abs(one - other).max(-1) > 20).mean()


def point_at(page, x, y):
    """Move the mouse to a point of the chart, and return where that is on the screen."""
    page.wait_for_selector("#chart .nsewdrag")
    box = page.locator("#chart .nsewdrag").bounding_box()
    (left, right), (bottom, top) = page.evaluate("['xaxis', 'yaxis'].map((a) => element('chart').layout[a].range)")
    across, down = (x - left) / (right - left), (top - y) / (top - bottom)
    place = box["x"] + across * box["width"], box["y"] + down * box["height"]
    page.mouse.move(*place)
    return place


def hover_text(page):
    page.wait_for_selector("#chart .hovertext")
    return "\n".join(page.locator("#chart .hovertext tspan.line").all_text_contents())


def data_of(result):
    return json.loads(re.search(r'type="application/json">(.*?)</script>', result.show().html)[1])


def sampled(page):
    """The page's mesh points [n, 3], and its densities and its mode there, each [monomer, n]."""
    drawn(page)
    mesh = page.evaluate("viewer.mesh")
    steps = np.array(mesh["edges"]) / np.maximum(np.array(mesh["counts"]) - 1, 1)[:, None]
    r = np.indices(mesh["counts"]).reshape(3, -1).T @ steps
    every = max(1, len(r) // 400) | 1
    thinned = (
        f"[viewer.rest, viewer.change].map((f) => f.map((x) => Array.from(x).filter((_, n) => n % {every} === 0)))"
    )
    return r[::every], *np.array(page.evaluate(thinned))


def fourier_sum(state, fields, r):
    """Periodic fields[monomer, *grid] at Cartesian points, from all of their waves."""
    h = np.stack(np.meshgrid(*[np.fft.fftfreq(n, 1 / n) for n in state.grid], indexing="ij"), -1).reshape(-1, state.dim)
    waves = np.fft.fftn(fields, axes=range(1, fields.ndim), norm="forward").reshape(len(fields), -1)
    return waves @ np.exp(1j * h @ state.cell.reciprocal @ r[:, : state.dim].T)


def assert_shows(page, mode):
    """The page's densities are the state's, and its mode is Re c exp(ik·r) ψ for some number c of the right size."""
    state, (r, rest, change) = mode.state, sampled(page)
    np.testing.assert_allclose(rest, fourier_sum(state, state.phi, r).real, atol=5e-3)
    phase = r[:, : state.dim] @ (mode.k[: state.dim] @ state.cell.reciprocal)
    wave = fourier_sum(state, mode.fields[0], r) * np.exp(1j * (phase + np.linalg.norm(mode.k[state.dim :]) * r[:, 2]))
    parts = np.c_[wave.real.ravel(), wave.imag.ravel()]
    c = np.linalg.lstsq(parts, change.ravel(), rcond=1e-2)[0]
    assert np.linalg.norm(parts @ c - change.ravel()) < 0.1 * np.linalg.norm(change)
    assert np.linalg.norm(c) == pytest.approx(state.phi.reshape(len(rest), -1).var(1).sum() ** 0.5, rel=0.05)


@functools.cache
def spheres():
    return symrpa.bands(diblock("bcc", 0.448, 10.8, tol=0.01), "G-N-P", 9, 6)


@functools.cache
def layers():
    return symrpa.solve(abc((0.3, 0.4, 0.3), (14, 14, 30)), "lamellar")


def test_a_click_on_a_band_shows_its_mode(opened):
    found = spheres()
    page, point = opened(found), found.corners[1]
    assert "all 9 wavevectors" in page.inner_text("#note") and "T2g" in page.inner_text("#caption")
    page.select_option("#cells", "1")
    before, value = picture(page), found.eigenvalues[point, 0]
    assert (before < 200).any(-1).mean() > 0.05
    place = point_at(page, found.distance[point], value)
    for fact in ("(0.5, 0.5, 0) (N)", f"{value:.5g}", found.irreps[point][0], f"± {found.error:.0e}"):
        assert fact in hover_text(page)
    page.mouse.click(*place)
    page.wait_for_selector("#caption:has-text('(N)')")
    assert changed(before, picture(page)) > 0.01
    assert_shows(page, symrpa.modes(found.state, "N", 1).modes[0])


@pytest.mark.slow
def test_the_controls_of_a_verdict(opened, capsys):
    assert run(capsys, "stability hexagonal --f 0.427 --chiN 10.9 --tol 0.003 -o verdict.html")[0] == 0
    page = opened("verdict.html")
    assert "UNSTABLE" in page.inner_text("h1")
    page.select_option("#cells", "1")
    displaced = picture(page)
    page.fill("#amplitude", "0")
    at_rest = picture(page)
    assert changed(displaced, at_rest) > 0.005

    box = page.locator("#view").bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 90, y + 40, steps=3)
    page.mouse.up()
    turned = picture(page)
    assert changed(at_rest, turned) > 0.02

    page.fill("#amplitude", "0.5")
    drawn(page)
    first = page.evaluate("viewer.plot.data[1].x")
    page.check("#swing")
    page.wait_for_function("() => viewer.angle > 1")
    assert page.evaluate("viewer.plot.data[1].x") != first
    page.uncheck("#swing")
    page.fill("#amplitude", "0")
    assert changed(turned, picture(page)) < 0.001  # it has stayed as it was turned


def test_three_monomer_types_in_every_view(opened):
    (mode,) = symrpa.modes(layers(), [0.3, 3], 1).modes
    page = opened(mode)
    for kind, traces in (("domains", 5), ("section", 1), ("profile", 3)):
        page.select_option("#kind", kind)
        assert_shows(page, mode)
        assert page.evaluate("viewer.plot.data.length") == traces


def test_the_surface_of_a_cut_ball_is_closed(opened):
    """Its volume by Gauss's theorem is that of an eighth of a ball only if no triangle is missing or turned over."""
    page, radius = opened(diblock("disordered", 0.4, 10)), 0.8
    values = radius - np.linalg.norm(np.indices((25,) * 3) / 24, axis=0)
    code = "(values) => surfaceOf(values, 0, [[1, 0, 0], [0, 1, 0], [0, 0, 1]], [25, 25, 25])"
    volume = 0
    for mesh in page.evaluate(code, values.ravel().tolist()).values():
        vertices = np.array([mesh[axis] for axis in "xyz"]).T - [0.3, 0.2, 0.1]
        volume += np.linalg.det(vertices[np.array([mesh[corner] for corner in "ijk"]).T]).sum() / 6
    assert volume == pytest.approx(np.pi * radius**3 / 6, rel=0.01)


def test_names_stay_text_in_a_notebook(opened):
    melt = symrpa.Melt(symrpa.Chain([(NAME, 0.5), ("B", 0.5)]), {(NAME, "B"): 12})
    state = dataclasses.replace(symrpa.solve(melt, "lamellar"), phase=NAME)
    Path("notebook.html").write_text("<meta charset='utf-8'><link rel=icon href='data:,'>" + state.show()._repr_html_())
    frame = opened("notebook.html").frames[1]
    frame.select_option("#kind", "profile")
    drawn(frame)
    assert frame.text_content("h1").startswith(NAME) and frame.title().startswith(NAME)
    assert NAME in frame.text_content("#monomers")
    assert frame.locator("b, img:not(#picture)").count() == 0
    frame.evaluate("Plotly.Fx.hover('view', [{ curveNumber: 0, pointNumber: 5 }])")
    assert NAME in frame.text_content("#view .hovertext")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bands.h5", "modes.h5", "limit.h5", "sweep.h5"])
def test_the_pages_of_results_of_release_1(opened, name):
    page = opened(symrpa.load(ROOT / "tests/stored/1" / name))
    if page.is_visible("#viewer"):
        assert picture(page).std() > 10
    else:
        assert page.evaluate("element('picture').naturalWidth") > 500


@pytest.mark.slow
def test_the_default_gyroid_has_every_mode_in_15_megabytes(opened, capsys):
    assert run(capsys, "bands gyroid --f 0.43 --chiN 12 --output gyroid.html")[0] == 0
    assert Path("gyroid.html").stat().st_size < 15e6
    page = opened("gyroid.html")
    assert "every band at all 60 wavevectors" in page.inner_text("#note") and picture(page).std() > 10


def test_the_slider_of_a_descent_moves_the_structure(opened):
    descent = symrpa.descend(diblock("hexagonal", 0.485, 10.9, tol=0.003))
    page, last = opened(descent), len(descent.path.states) - 1
    assert page.inner_text("#caption").startswith("hexagonal")
    before = picture(page)
    page.fill("#path", str(last))
    assert page.inner_text("#caption").startswith("lamellar") and changed(before, picture(page)) > 0.02
    r, rest, _ = sampled(page)
    end = descent.path.states[-1]
    np.testing.assert_allclose(rest, fourier_sum(end, end.phi, r).real, atol=5e-3)


@pytest.mark.slow
def test_a_click_on_the_saddle_of_a_barrier(opened):
    barrier = symrpa.barrier(diblock("hexagonal", 0.43, 12), irrep="E2", toward="lamellar")
    page, path = opened(barrier), barrier.routes[0].path
    top = path.free_energy.argmax()
    place = point_at(page, path.distance[top], path.free_energy[top] - path.free_energy[0])
    assert "the saddle" in hover_text(page)
    page.mouse.click(*place)
    page.wait_for_selector("#caption:has-text('the saddle, 1.24')")
    assert page.input_value("#path") == str(top) and "not of a nucleus" in page.inner_text("#note")


def test_the_lines_of_a_diagram_name_their_phases_and_modes(opened):
    diagram = symrpa.load(ROOT / "tests/stored/2/diagram.h5")
    page = opened(dataclasses.replace(diagram, notes=(NAME,)))
    assert NAME in page.inner_text("pre") and page.locator("b, img:not(#picture)").count() == 0
    transition = next(line for line in diagram.lines if line.kind == "transition")
    point_at(page, *transition.points[1:3].mean(0))
    assert "transition: " + " / ".join(transition.phases) in hover_text(page)
    limit = next(line for line in diagram.lines if line.kind == "limit" and line.phases == ("lamellar",))
    point_at(page, *limit.points[1:3].mean(0))
    page.wait_for_selector("#chart .hovertext:has-text('limit of lamellar')")
    assert f"fails by: {limit.modes[1]['label']}" in hover_text(page)


def test_a_notebook_gets_the_page_that_is_saved():
    spheres().save("bands.html")
    framed = re.search('srcdoc="([^"]*)"', spheres().show()._repr_html_())[1]
    assert html.unescape(framed) == Path("bands.html").read_text(encoding="utf-8")


def test_a_page_says_which_points_have_modes(monkeypatch):
    old = data_of(symrpa.load(ROOT / "tests/stored/1/bands.h5"))
    assert "No point has its modes stored" in old["note"] and not any(old["chart"]["traces"][-1]["customdata"])

    whole = sum(len(s["mode"]["indices"] + s["mode"]["amplitudes"]) for s in data_of(spheres())["scenes"] if s["mode"])
    monkeypatch.setattr(spectra, "MODE_BYTES", 0.6 * whole)
    data = data_of(spheres())
    points = data["chart"]["traces"][-1]
    stored = {x for x, scenes in zip(points["x"], points["customdata"], strict=True) if scenes}
    assert set(spheres().distance[list(spheres().corners)]) <= stored and f"{len(stored)} of the 9" in data["note"]
    for text, colour, scenes in zip(points["hovertext"], points["marker"]["color"], points["customdata"], strict=True):
        assert ("no mode is stored" in text) == (colour == "white") == (not scenes)
