"""One trial of each kind of result. Each draws its own melt, and says how the result fared."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import symrpa
from symrpa.observables import diffuse
from symrpa.observables.elastic import MANDEL, VOIGT
from symrpa.parameters import parameters, varied
from symrpa.resolution.branch import follow
from symrpa.resolution.forecasts import potential
from symrpa.response.spectrum import spectrum
from symrpa.response.strain import stiffness
from symrpa.response.wavevector import named_points
from symrpa.zone.stability import stability_by_signs

from . import diagrams, landscapes, routes, searches
from .melts import draw, opened
from .trial import Outcome, Trial, Unfit

SURELY = 3e-5  # a scanned eigenvalue this far below the grid's pinning is an instability
CURVED = 3e-3  # and so is an F″(φ) below minus this
SCAN_SHARE = 0.03  # of tol: the precision of a scan
PINNING_SHARE = {1: 0.03, 2: 0.3, 3: 0.5}  # of that, by dimension: the precision of the pinning
#: By dimension, the factors on the grid and on the steps. Twice the steps leave a sixteenth of their error.
FOR_A_SCAN = {1: (1.4, 1.5), 2: (1.2, 1), 3: (1.1, 0.7)}
FOR_A_RESPONSE = {1: (1.7, 3.5), 2: (1.4, 2.2), 3: (1.25, 2)}
FOR_A_CROSSING = 6  # times the steps: a crossing takes off nearly all of their error by itself
TIGHTER = {1: 40, 2: 20, 3: 5}  # the factor on tol, for the verdicts and the limit that a limit is held against


def _within(what: str, bar: float, error: float) -> Outcome:
    fault = f"{what} is off by {error:.2e}, with a bar of {bar:.2e}" if error > bar else ""
    return Outcome(fault, bar / max(error, 1e-300))


def free_energy(trial: Trial) -> Outcome:
    """Against a far finer run."""
    state = trial.state()
    return _within("F", state.error, abs(state.free_energy - routes.far_finer(state).free_energy))


def amounts(trial: Trial) -> Outcome:
    """Whichever of φ and μ is not given, against a far finer run."""
    trial.case = draw(trial.random, trial.dim, mixture=True)
    state = trial.state()
    fine, data = routes.far_finer(state), state.to_dict()
    outcomes = [
        _within("μ", data["mu_error"][n], abs(state.mu[n] - fine.mu[n]))
        if member.mu is None
        else _within("φ", data["phi_error"][n], abs(state.fractions[n] - fine.fractions[n]))
        for n, member in enumerate(state.melt.species)
    ]
    return min(outcomes, key=lambda outcome: outcome.caution or 0)


def eigenvalues(trial: Trial) -> Outcome:
    """At a special point or a random k, against a far finer run from cold."""
    state, random = trial.state(), trial.random
    points = list(named_points(state).values())
    k = np.pad(points[random.integers(len(points))], (0, 3 - state.dim))
    if random.random() < 0.5:
        k = random.uniform(0, 1, 3) * np.where(np.arange(3) < state.dim, 0.5, 4)
    trial.question = f"modes at k = {k.tolist()}"
    found = symrpa.modes(state, k, 2 + 2 * state.dim)
    fine = routes.far_finer(found.state, *FOR_A_RESPONSE[trial.dim], residual=1e-9)
    truth = spectrum(fine, found.k, len(found.eigenvalues), 0.03 * found.error).values
    return _within(
        "An eigenvalue", found.error, float((abs(found.eigenvalues - truth) / np.maximum(1, abs(truth))).max())
    )


def moduli(trial: Trial) -> Outcome:
    """Against a far finer run."""
    found, where = symrpa.elastic(trial.state()), VOIGT[trial.dim]
    fine = routes.far_finer(found.state, *FOR_A_RESPONSE[trial.dim], residual=1e-9)
    truth = stiffness(fine, 1e-3 * trial.case.tol).tensor / np.outer(MANDEL[where], MANDEL[where])
    return _within("A modulus", found.error, float(abs(found.stiffness[np.ix_(where, where)] - truth).max()))


def intensities(trial: Trial) -> Outcome:
    """At a random q near the main ring, against a far finer run."""
    state, direction = trial.stable_state(), trial.random.normal(size=3)
    q = direction / np.linalg.norm(direction) * trial.random.uniform(0.4, 1.8) * 2 * np.pi / state.cell.lengths[0]
    trial.question = f"scatter at q = {q.tolist()}"
    found = symrpa.scatter(state, q, assume_stable=True)
    fine = routes.far_finer(found.state, *FOR_A_RESPONSE[trial.dim], residual=1e-9)
    truth = diffuse.intensities(fine, found.contrast, q[None], 0.1 * trial.case.tol, exact=True)[0]
    return _within("The intensity", found.error, abs(found.intensity[0] / truth - 1))


def verdicts(trial: Trial) -> Outcome:
    """Against a scan of k on a finer grid, F″(φ) and the Born criteria; and the verdict by signs against it."""
    found = symrpa.stability(state := trial.state())
    if found.verdict == "unresolved":
        return Outcome(undecided=True)
    if (quick := stability_by_signs(state)).verdict not in (found.verdict, "unresolved"):
        return Outcome(f"Called {found.verdict}, but {quick.verdict} by signs, with {quick.softest!r}")
    mode = found.softest
    fine = routes.far_finer(found.state, *FOR_A_SCAN[trial.dim], residual=1e-8)
    least = max(SCAN_SHARE * trial.case.tol, SURELY / 2)
    pinned = routes.pinning(fine, PINNING_SHARE[trial.dim] * least)
    noise = 3 * pinned + 2 * least
    lowest, k = routes.scan(trial.random, fine, mode, least)
    demixes = len(fine.fractions) > 1 and routes.curvature(fine) < -CURVED
    if found.verdict == "stable":
        if lowest < -noise:
            return Outcome(f"Called stable, but λ⁻¹ = {lowest:.3g} at k = {k.tolist()}")
        if demixes or routes.opened_stiffness(fine) < 0:
            return Outcome("Called stable, but it demixes or fails the Born criteria")
        return Outcome()
    if lowest < mode.value - mode.error - noise - 0.1 * trial.case.tol:
        return Outcome(f"The softest mode is {mode!r}, but λ⁻¹ = {lowest:.3g} at k = {k.tolist()}")
    closely = max(1e-6, 0.01 * abs(mode.value))
    confirmed = demixes or spectrum(fine, mode.k, 1, closely).values[0] < -pinned - closely
    if confirmed or (mode.k.any() and routes.long_wave(fine, mode.k, pinned) < 0) or routes.opened_stiffness(fine) < 0:
        return Outcome()
    return Outcome(f"Called unstable by {mode!r}, which no other route shows")


def _melt_at(melt: symrpa.Melt, name: str, value: float) -> symrpa.Melt:
    try:
        return varied(melt, {name: value})
    except symrpa.InputError:  # a taper leaves no room for that f
        raise Unfit from None


def _span(trial: Trial, melt: symrpa.Melt) -> tuple[str, float, float]:
    """A parameter, and a range of it that is likely to hold a limit."""
    values = parameters(melt)
    name = str(trial.random.choice([name for name in ("f", "chiN.A-B", "phi.2") if name in values]))
    start = values[name]
    stops = {"f": [max(start - 0.25, 0.05), min(start + 0.3, 0.9)], "chiN.A-B": [0.3 * start], "phi.2": [0.85]}[name]
    stop = float(trial.random.choice(stops))
    _melt_at(melt, name, stop)  # the whole range must exist
    return name, start, stop


def _verdict_at(state: symrpa.State, name: str, value: float, tol: float) -> str:
    try:
        return symrpa.stability(symrpa.solve(varied(state.melt, {name: value}), state, tol=tol)).verdict
    except symrpa.ConvergenceError:
        return "absent"


def limits(trial: Trial) -> Outcome:
    """Against tighter verdicts at both ends of the bar and on the way, and against the limit at a tighter tol."""
    state = trial.stable_state(any_ensemble=False)
    name, start, stop = _span(trial, state.melt)
    trial.question = f"spinodal --vary {name} --from {start!r} --to {stop!r}"
    found, tight = symrpa.spinodal(state, name, start, stop), trial.case.tol / TIGHTER[trial.dim]
    end = stop if found.value is None or found.error is None else found.value + np.sign(start - stop) * found.error
    for share in trial.random.uniform(0.3, 1, 2):
        if _verdict_at(state, name, on_the_way := start + share * (end - start), trial.case.tol) == "unstable":
            return Outcome(f"{found!r}\nBut it is unstable at {on_the_way!r}")
    if found.value is None or found.error is None:
        raise Unfit
    before, beyond = (_verdict_at(found.state, name, x, tight) for x in (end, 2 * found.value - end))
    if before == "unstable" or beyond == "stable":
        return Outcome(f"{found!r}\nBut it is {before} at the near end of the bar, and {beyond} at the far end")
    # A tighter tol alone may take fewer steps than the limit had, since it starts where the melt is weaker.
    begin, steps = end + 0.1 * (start - end), found.state.steps * (found.state.settings.tol / tight) ** (1 / 4)
    finer = symrpa.solve(varied(state.melt, {name: begin}), state, tol=tight)
    if finer.steps < steps and found.state.settings.tol > tight:
        finer = symrpa.solve(finer.melt, finer, steps=round(steps))
    again = symrpa.spinodal(finer, name, begin, stop)
    if again.value is None or again.error is None:
        return Outcome(f"{found!r}\nBut at a tighter tol: {again!r}")
    error = abs(found.value - again.value)
    return _within(f"{found!r}\nThe limit", found.error + again.error, error)._replace(
        caution=found.error / max(error, 1e-300)
    )


def crossings(trial: Trial) -> Outcome:
    """Of a phase with the next one of lower dimension, against far finer free energies on both sides."""
    trial.case = draw(trial.random, max(trial.dim, 2))
    trial.case = trial.case._replace(phase="bcc" if trial.dim == 3 else "hexagonal")
    state, rival = trial.state(any_ensemble=False), "hexagonal" if trial.dim == 3 else "lamellar"
    try:
        other = trial.case._replace(phase=rival).solve()
    except symrpa.ConvergenceError:
        raise Unfit from None
    start = parameters(state.melt)["f"]
    stop = float(np.clip(start + (0.15 if potential(state) < potential(other) else -0.15), 0.05, 0.95))
    trial.question = f"spinodal --against {rival} --vary f --from {start!r} --to {stop!r}"
    last = _melt_at(state.melt, "f", stop)
    try:
        found = symrpa.crossing(state, other, "f", start, stop)
    except symrpa.ConvergenceError as error:
        if isinstance(error, symrpa.OrderLostError) or not all(routes.reaches(each, last) for each in (state, other)):
            raise Unfit from None  # one of them ends first
        raise
    if found.value is None or found.error is None:
        raise Unfit
    melts = [varied(state.melt, {"f": found.value + x}) for x in (0, 1e-4)]
    fine = [routes.far_finer(symrpa.solve(melts[0], each), steps=FOR_A_CROSSING) for each in (state, other)]
    gaps = [np.subtract(*(potential(follow(each, melt)) for each in fine)) for melt in melts]
    return _within("The crossing", found.error, abs(1e-4 * gaps[0] / (gaps[1] - gaps[0])))


def cold_starts(trial: Trial) -> Outcome:
    """A refusal is false if continuation finds the phase, or if a closed mixture that does not demix has these μ.

    That mixture must be a minimum within its group: beyond the end of a phase's branch, there may still be saddles.
    Nor may a cold start end on a higher branch than continuation does.
    """
    try:
        state = trial.case.solve()
    except symrpa.ConvergenceError as error:
        return Outcome(f"Continuation finds it, but: {error}" if routes.by_continuation(trial.case) else "")
    other = routes.by_continuation(trial.case)
    higher = other and state.free_energy - other.free_energy > 3 * (state.error + other.error)
    if higher and routes.is_the_phase(other):
        return Outcome(f"F = {state.free_energy!r} from cold, but {other.free_energy!r} by continuation")
    if len(state.fractions) > 1 and trial.random.random() < 0.6 and routes.curvature(state) > CURVED:
        trial.case = opened(trial.random, trial.case, state)
        try:
            trial.case.solve()
        except symrpa.ConvergenceError as error:
            return Outcome(f"The closed mixture has these μ, but: {error}" if routes.is_minimum(state) else "")
    return Outcome()


class Kind(NamedTuple):
    """A trial, how many of it make size 1, and the shares of those in one, two and three dimensions.

    If one melt takes more than the `longest` seconds of processor time, the trial has failed.
    """

    run: Callable[[Trial], Outcome]
    number: int
    shares: tuple[float, float, float]
    longest: int = 1200


KINDS = {
    "free-energy": Kind(free_energy, 300, (0.45, 0.4, 0.15)),
    "amounts": Kind(amounts, 100, (0.5, 0.4, 0.1)),
    "eigenvalues": Kind(eigenvalues, 300, (0.45, 0.43, 0.12)),
    "moduli": Kind(moduli, 100, (0.45, 0.43, 0.12)),
    "intensities": Kind(intensities, 100, (0.5, 0.42, 0.08)),
    "crossings": Kind(crossings, 100, (0.0, 0.9, 0.1)),
    "limits": Kind(limits, 100, (0.6, 0.35, 0.05)),
    "verdicts": Kind(verdicts, 300, (0.48, 0.385, 0.135)),
    "cold-starts": Kind(cold_starts, 500, (0.5, 0.35, 0.15)),
    "names": Kind(landscapes.names, 200, (0.15, 0.4, 0.45)),
    "descents": Kind(landscapes.descents, 100, (0.3, 0.5, 0.2)),
    "barriers": Kind(landscapes.barriers, 40, (0.0, 0.85, 0.15)),
    "units": Kind(landscapes.units, 60, (0.5, 0.4, 0.1)),
    "diagrams": Kind(diagrams.diagrams, 20, (0.0, 0.7, 0.3), longest=3600),
    "searches": Kind(searches.searches, 30, (0.2, 0.3, 0.5), longest=7200),
    "blind-searches": Kind(searches.blind_searches, 30, (0.2, 0.3, 0.5)),
}
