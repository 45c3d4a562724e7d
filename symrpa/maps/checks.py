"""A diagram checks itself: probes are solved, and where one fails, a section is traced from the probe's solutions.

A mend shows that the sections can miss something in this melt, and so does a name with several branches. Then further
probes are scattered over the plane, until a batch of them brings no mend.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from .joined import JoinedSections
from .patches import Patch, patches_of
from .plan import SectionPlan
from .probes import Claim, Site, claim_at, new_sites, probed
from .section import UNKNOWN, Seed, seeds_near
from .tracing import Tracer
from .work import StoredCalls
from .workers import Call

log = logging.getLogger(__name__)

MOST_MENDS = 2  # at one probe
MOST_ROUNDS = 5  # in which new lines and regions get probes of their own
BATCH = 60  # of scattered probes: if all hold, then with 95% confidence a probe would fail in under 5% of the plane
MOST_BATCHES = 4


@dataclass(eq=False)
class _Probe:
    """A site, what the diagram claimed there when it was last `solved`, and the `failure` that this showed.

    If the structure there goes by an `other_name` than its region, that is no failure.
    """

    site: Site
    claim: Claim | None = None
    solved: int = 0
    mends: int = 0
    failure: str = ""
    other_name: str = ""


class Checks:
    """The probes of the equilibrium's plan."""

    def __init__(self, tracer: Tracer, plan: SectionPlan, work: StoredCalls) -> None:
        self.plane, self.candidates = tracer.plane, tracer.candidates
        self.tracer, self.plan, self.work = tracer, plan, work
        self.probes: list[_Probe] = []

    def _call(self, probe: _Probe, claim: Claim, joined: JoinedSections) -> Call:
        site, seeds = probe.site, []
        for number in sorted({n for label in (*claim.labels, *site.kind) for n in label}):
            seeds += [x for x in seeds_near(joined.sections, number, site.u, site.t) if x.in_equilibrium][:1]
        return probed, (self.plane, self.candidates, site, claim, seeds, self.plan.has_branches)

    def _solve(self, joined: JoinedSections, patches: Sequence[Patch]) -> bool:
        """Solve the probes that are new, mended or under another claim. True if one of them asks for a mend."""
        due: dict[str, _Probe] = {}
        wanted: dict[str, Call] = {}
        for probe in self.probes:
            before, probe.claim = probe.claim, claim_at(self.plane, joined, patches, probe.site.u, probe.site.t)
            if probe.claim is None:
                probe.failure = ""
            elif before is None or before.labels != probe.claim.labels:
                probe.solved += 1
                name = f"probe_{probe.site.u:.5f}_{probe.site.t:.5f}_{probe.solved}"
                due[name], wanted[name] = probe, self._call(probe, probe.claim, joined)
        log.info("Checking", extra={"total": len(wanted), "outer": True, "open": True})
        for name, outcome in self.work.outcomes(wanted, "Probes solved from cold", advance=1).items():
            probe = due[name]
            probe.failure, probe.other_name = outcome.record["failure"], outcome.record.get("name", "")
            if (probe.failure and probe.mends < MOST_MENDS) or (outcome.states and not probe.mends):
                probe.mends, probe.claim = probe.mends + 1, None
                found = zip(outcome.record.get("candidates", ()), outcome.states, strict=True)
                self.plan.start_from(probe.site.t, [Seed(n, probe.site.u, state) for n, state in found])
        return bool(self.plan.pending)

    def _probe_and_mend(self, scattered: range) -> bool:
        """Go on until every probe holds or is past mending. True if the diagram has been mended at any."""
        rounds, before = 0, self.counts()["mended"]
        while True:
            joined = self.plan.joined_with_unknown()
            patches, known = patches_of(self.plane, joined), [probe.site for probe in self.probes]
            if (rounds := rounds + 1) <= MOST_ROUNDS:
                self.probes += map(_Probe, new_sites(self.plane, joined, patches, known, scattered))
            if not self._solve(joined, patches):
                return self.counts()["mended"] > before
            self.tracer.finish([self.plan])
            scattered = range(0)

    def check(self) -> None:
        """Probe the regions and lines, and the whole plane if there is cause."""
        if self._probe_and_mend(range(0)) or self.plan.has_branches:
            for first in range(1, MOST_BATCHES * BATCH, BATCH):
                if not self._probe_and_mend(range(first, first + BATCH)):
                    return

    def with_failures(self, patches: Sequence[Patch]) -> list[Patch]:
        """The patches, of which each in which a probe still fails is unknown."""
        checked = list(patches)
        for probe in self.probes:
            if probe.failure:
                n = min(range(len(patches)), key=lambda n: patches[n].distance(probe.site[:2]))
                checked[n] = patches[n]._replace(label=UNKNOWN, reason=probe.failure)
        return checked

    def notes(self) -> list[str]:
        """A branch keeps its name, though its structure may change on the way without a transition."""
        notes: dict[tuple[str, str], str] = {}
        for probe in self.probes:
            if probe.other_name and probe.claim and not probe.failure:
                name = self.candidates[probe.claim.labels[0][0]].name
                x, y = self.plane.coordinates(probe.site[:2])
                note = f"At ({x:.3g}, {y:.3g}), `identify` gives the structure of {name} the name {probe.other_name}."
                notes.setdefault((name, probe.other_name), note)
        return list(notes.values())

    def counts(self) -> dict[str, int]:
        """The `checks` of the result."""
        mended = [probe for probe in self.probes if probe.mends and probe.claim and not probe.failure]
        return {"points": len(self.probes), "mended": len(mended)}
