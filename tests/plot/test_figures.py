"""What the still figures show: labels clear of the ink, views that hide nothing, and a detector with no holes."""

import dataclasses
import itertools

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from support import ROOT, abc, diblock

import symrpa
from symrpa.plot import solids
from symrpa.plot.domains import Domain, domains
from symrpa.plot.labels import Labels


def pixels(figure):
    """The figure as drawn, [row from the bottom, column, colour]."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[::-1, :, :3]


def assert_labels_are_clear(figure, at_least):
    """With the labels taken away, the pixels that they covered are white."""
    pixels(figure)
    texts = [text for axes in figure.axes for text in axes.texts if text.get_visible()]
    boxes = [text.get_window_extent() for text in texts]
    assert len(boxes) >= at_least
    ticks = [label.get_window_extent() for label in figure.axes[0].get_xticklabels() if not label.get_rotation()]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes + ticks, 2))
    for text in texts:
        text.set_alpha(0)
    for axes in figure.axes:
        for label in (each for artist in axes.artists if isinstance(artist, Labels) for each in artist.labels):
            label.leader.set_linewidth(0)
    image = pixels(figure)
    for text, box in zip(texts, boxes, strict=True):
        (left, bottom), (right, top) = np.ceil(box.min).astype(int), np.floor(box.max).astype(int)
        assert image[bottom:top, left:right].min() > 220, text  # the tint of negative values is paler than this


def test_labels_keep_off_the_bands_and_each_other():
    figure = symrpa.bands(diblock("hexagonal", 0.428, 10.9), points=40).plot()
    assert_labels_are_clear(figure, 8)
    figure.set_size_inches(3.4, 3)  # one column of a journal
    figure.axes[0].set_ylim(-0.05, 0.7)
    assert_labels_are_clear(figure, 4)


@pytest.mark.slow
def test_labels_keep_off_the_powder_curve():
    assert_labels_are_clear(symrpa.powder(diblock("lamellar", 0.4, 15, tol=0.1), 6, 20, assume_stable=True).plot(), 2)


def test_bands_of_release_1_are_drawn_through_their_points():
    stored = symrpa.load(ROOT / "tests/stored/1/bands.h5")
    drawn = np.vstack([line for lines in stored.plot().axes[0].collections for line in lines.get_segments()])
    for x, value in zip(stored.distance, stored.eigenvalues[:, 0], strict=True):
        assert abs(drawn - [x, value]).max(1).min() < 1e-12


def balls(centres, radius):
    def density(r):
        return (radius - np.linalg.norm(r[..., None, :] - centres, axis=-1).min(-1))[None]

    return solids.Solid(np.eye(3), density, [Domain("A", "#0072b2", 0.0, 0.0, True)])


@pytest.mark.parametrize("corner", [(1, 1, 1), (-1, 1, 1), (1, -1, 1)])
def test_a_change_along_a_diagonal_is_seen_from_the_side(corner):
    """Spheres of a bcc cell grow a string of beads, which a view along that diagonal would hide."""
    sites = np.vstack([np.indices((2, 2, 2)).reshape(3, -1).T, [0.5, 0.5, 0.5]])
    beads = 0.5 + np.outer([-0.25, 0.25], corner)
    toward = solids.viewpoint(balls(sites, 0.22), [balls(np.vstack([sites, beads]), 0.22)])
    assert abs(toward @ corner) / 3**0.5 < 0.5
    apart = np.linalg.norm(np.cross(sites[:-1] - 0.5, toward), axis=1)
    assert apart.min() > 1.5 * 0.22  # no corner sphere stands before the middle of the central one


def test_a_ball_is_drawn_as_a_disc():
    axes = symrpa.plot.style.new_figure(2, 2, "").subplots()
    solids.draw_solid(axes, balls(np.array([[0.5, 0.5, 0.5]]), 0.3), solids.direction(32, 22))
    left, right, bottom, top = axes.images[0].get_extent()
    covered = (axes.images[0].get_array()[..., 0] < 0.6).mean()
    assert covered * (right - left) * (top - bottom) == pytest.approx(np.pi * 0.3**2, rel=0.02)


def test_every_monomer_type_is_in_the_picture_of_a_mode():
    state = symrpa.solve(abc((0.3, 0.4, 0.3), (14, 14, 30)), "lamellar", tol=0.01)
    assert [each.name for each in domains(state) if each.solid] == ["A", "C"]
    image = symrpa.modes(state, [0.5, 3], 1).modes[0].plot().axes[1].images[0].get_array()
    for domain in domains(state):
        assert abs(image - to_rgb(domain.colour)).max(-1).min() < 0.1


@pytest.mark.slow
def test_the_streaks_of_cylinders_are_bright_and_not_negative():
    state = diblock("hexagonal", 0.4, 13)
    found = symrpa.detector(state, (1, 0, 0), q_max=4.9, pixels=26, assume_stable=True)
    finite = np.where(np.isfinite(found.intensity), found.intensity, 0)
    brightest = symrpa.scatter(state, found.q.reshape(-1, 3)[finite.argmax()], assume_stable=True).intensity[0]
    assert finite.min() > -1e-6 and finite.max() == pytest.approx(brightest, rel=0.05) and brightest > 500


def test_the_detector_is_a_smooth_round_plate():
    """An isotropic ring on an oblique mesh, with a divergence on it, is drawn isotropic and with no hole."""
    found = symrpa.detector(diblock("hexagonal", 0.4, 13), pixels=8, assume_stable=True, tol=0.03)
    q = (np.moveaxis(np.indices((65, 65)), 0, -1) - 32) @ [[0.3, 0, 0], [0.15, 0.15 * 3**0.5, 0]]
    size = np.linalg.norm(q, axis=-1)
    ring = np.where(size <= 8, 1 / (0.3 + (size - 4) ** 2), np.nan)
    ring[32, 45] = np.inf
    figure = dataclasses.replace(found, q=q, intensity=ring, spots=np.zeros((0, 4))).plot()
    image, angles = pixels(figure).astype(int), np.linspace(0, 2 * np.pi, 500)
    for radius in (2, 4, 6, 7.7, 8.1):
        x, y = figure.axes[0].transData.transform(radius * np.c_[np.cos(angles), np.sin(angles)]).astype(int).T
        assert np.ptp(image[y, x], axis=0).max() < 25, radius
