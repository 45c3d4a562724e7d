"""The page of `discover`: a scale of free energies, on which a click shows a structure, and then its unstable mode."""

from ..landscape.discovery import Discovery
from ..landscape.profile import energy_unit
from ..plot.discovery import MARKS, on_the_scale
from ..plot.style import INK
from . import structures
from .charts import Marker, axis, chart, markers
from .document import Content, Json
from .routes import WAVES_IN_ALL

NOTE = "Click a point to see its structure. Click an unstable one again to see the mode by which it fails."


def discovery(result: Discovery) -> Content:
    """A scene for each structure, and for each symmetric form of an unstable one's mode."""
    shown, melt = on_the_scale(result), result.state.melt
    most = min(structures.STRUCTURE_WAVES, WAVES_IN_ALL // (2 * len(shown)))
    shapes: list[Json] = []
    scenes: list[Json] = []
    points: dict[str | None, list[Marker]] = {}
    for n, find in shown:
        name, first = f"{n}: {find.name}", len(scenes)
        scenes.append(structures.still_scene(f"{n}: {find!r}. {find.description}", len(shapes)) | {"label": name})
        shapes.append(structures.structure(find.state, most))
        if find.softest and find.verdict == "unstable" and (moving := structures.scenes_of(find.softest)):
            own = {"structure": len(shapes)}
            scenes += [x | own | {"label": f"{name}; its mode, {x['label']}"} for x in moving]
            shapes.append(structures.structure(find.softest.state, most))
        marker = Marker(n, melt.N * find.excess, [f"{n}: {find!r}"], range(first, len(scenes)))
        points.setdefault(find.verdict, []).append(marker)
    traces = []
    for verdict, own_points in points.items():
        errors = {"array": [melt.N * result.phases[int(x.x) - 1].state.error for x in own_points], "color": INK}
        trace: Json = markers(own_points, 11)
        trace |= {"name": verdict or "not judged", "showlegend": True, "error_y": errors}
        trace["marker"]["color"] = MARKS[verdict][0]
        traces.append(trace)
    up = axis(f"above the lowest, in {energy_unit(melt)}", zeroline=True, zerolinecolor=INK, exponentformat="power")
    return Content(shapes, scenes, chooser="list", chart=chart(traces, axis("structure", dtick=1), up), note=NOTE)
