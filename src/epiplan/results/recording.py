"""Labels a run's arrays, and gathers its summary, into a Record."""

import datetime
import platform
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any
from urllib.parse import quote

import numpy as np
import shapely

from epiplan.arrays import Array
from epiplan.inputs.tables.steps import step_dates
from epiplan.model.controls import Control
from epiplan.model.model import Model
from epiplan.model.tape.nodes import ancestors
from epiplan.results.record import RESULT_FORMAT, Record, Variable, jsonable
from epiplan.scenario.paths import FROM_PYTHON
from epiplan.simulation.aftermath import aftermath, horizon_doubts
from epiplan.simulation.measures import acting, adds_up, applied, is_amount, measure
from epiplan.simulation.policies import Policies
from epiplan.simulation.replay import Trajectory
from epiplan.summary import Circumstances, Firing, Origin, Provenance, Status, Summary, ran
from epiplan.version import __version__

Entries = Iterator[tuple[str, Variable]]

_ACROSS_REGIONS = ("link_sum", "add_at", "take", "total", "highest", "area_sum")


def provenance(model: Model) -> Provenance:
    """What every summary says of where it came from."""
    scenario = model.scenario
    versions = {"epiplan": __version__, "python": platform.python_version()}
    versions |= {package: metadata.version(package) for package in ("jax", "llvmlite", "numpy", "shapely")}
    own = {scenario.label: scenario.digest} if scenario.digest else {}
    return {
        "format": RESULT_FORMAT,
        "title": scenario.title,
        "variant": scenario.variant,
        "versions": versions,
        "inputs": own | model.inputs.files.hashes,
    }


def record_run(
    model: Model,
    run: Trajectory,
    policies: Policies,
    *,
    status: Status,
    origin: Origin,
    warnings: list[str],
    variables: Mapping[str, Variable] | None = None,
) -> Record:
    measures, after = measure(model, run), None
    if policies.without is not None and policies.without is not run and "stochastic" not in origin:
        after = aftermath(model, run, policies.model, policies.without)
    doubts = [
        *_idle_triggers(model, run),
        *horizon_doubts(model, run, after, measures, ran(policies.measures).get("none")),
    ]
    all_warnings = [*warnings, *doubts, *run.warnings, *policies.warnings, *model.warnings]
    circumstances: Circumstances = {"aftermath": after} if after else {}
    if _is_unlinked(model):
        circumstances["unlinked"] = True
    summary: Summary = {
        "status": status,
        **measures,
        "policies": policies.measures,
        **origin,
        **circumstances,
        "triggers": {c.name: _firing(model, run, c) for c in model.program.controls if c.name in run.armed},
        "warnings": list(dict.fromkeys(all_warnings)),
        **provenance(model),
    }
    entries = [
        *_coordinates(model, run),
        *_epidemic(model, run, policies),
        *_limits(model, run, policies.without),
        *_values(model),
        *((f"observed.{quote(n, safe='')}", squeezed(_padded(x), "observed", n)) for n, x in run.observed.items()),
    ]
    entries += [entry for control in model.program.controls for entry in _control(model, run, control)]
    document = portable({key: value for key, value in model.scenario.document.items() if key != "variants"})
    return Record(jsonable(summary), dict([*entries, *_geography(model)]) | dict(variables or {}), document)


def _is_unlinked(model: Model) -> bool:
    """Whether there are several regions, and no rate or move lets the epidemic in one act on another."""
    program, dynamics = model.program, model.program.dynamics
    if program.shape[2] == 1 or any(move.network for move in dynamics.moves):
        return False
    roots = [*dynamics.drivers, *(queue.source for queue in program.queues)]
    nodes = (program.nodes[n] for n in ancestors(program.nodes, roots))
    return not any(node.operation in _ACROSS_REGIONS and node.names("state", "flow", "lag") for node in nodes)


def labelled(model: Model, values: Array, role: str, name: str, place: str = "region", **more: Any) -> Variable:
    """An array (step, draw, group, place) as a variable (step, [draw,] place, [group]) that covers every step."""
    if len(values) == model.program.steps:
        values = np.concatenate([values, np.full_like(values[:1], np.nan if values.dtype.kind == "f" else 0)])
    places = model.program.shape[2] if place == "region" else values.shape[3]
    values = np.broadcast_to(values, (*values.shape[:2], model.program.shape[1], places)).transpose(0, 1, 3, 2)
    kept = (True, values.shape[1] > 1, True, bool(model.inputs.groups))
    dimensions = tuple(d for d, keep in zip(("step", "draw", place, "group"), kept, strict=True) if keep)
    return Variable(
        dimensions,
        values[tuple(slice(None) if keep else 0 for keep in kept)],
        {"role": role, "name": name, **more},
    )


def squeezed(values: Array, role: str, name: str, area: str | None = None) -> Variable:
    """An array (step, draw, group, region) as a variable without the axes that it does not vary along."""
    values = values.transpose(0, 1, 3, 2)
    axes = ("step", "draw", f"{area}.area" if area else "region", "group")
    dimensions = tuple(d for d, n in zip(axes, values.shape, strict=True) if n > 1)
    return Variable(dimensions, np.squeeze(values), {"role": role, "name": name})


def limit_variable(model: Model, name: str, side: str, values: Array) -> tuple[str, Variable]:
    """A stock or an `always` limit has a row for every step, NaN where it is not read; others have no step axis."""
    limit = next(limit for limit in model.program.limits if limit.name == name)
    if limit.is_stepwise and len(values) == model.program.steps:
        values = np.concatenate([values, np.full_like(values[:1], np.nan)])
    return f"limit.{quote(name, safe='')}.{side}", squeezed(values, f"limit_{side}", name, limit.area)


def _padded(by_step: Array) -> Array:
    """With a row for the last state, which has no step after it."""
    return np.concatenate([by_step, np.full_like(by_step[:1], np.nan)])


def earlier_plan(model: Model, run: Trajectory) -> Entries:
    """The controls of another run, and what they are shown as, under `before.`."""
    for control in model.program.controls:
        entries = [(key, v) for key, v in _control(model, run, control) if v.attributes["role"] != "coordinate"]
        if flow := model.shown[control.name].flow:
            entries.append((flow, labelled(model, run.flows[flow], "flow", flow)))
        yield from ((f"before.{key}", v._replace(attributes={"role": "before", "name": key})) for key, v in entries)


def _coordinate(dimension: str, values: Any, **more: Any) -> Variable:
    return Variable((dimension,), np.asarray(values), {"role": "coordinate", **more})


def _coordinates(model: Model, run: Trajectory) -> Entries:
    time, regions = model.scenario.spec.time, model.inputs.regions
    yield "step", _coordinate("step", np.arange(time.steps + 1))
    yield "t", _coordinate("step", np.arange(time.steps + 1) * time.dt, unit=time.unit)
    if (dates := step_dates(time)) is not None:
        yield "date", _coordinate("step", dates)
    yield "region", _coordinate("region", regions.ids)
    if regions.names:
        yield "name", _coordinate("region", regions.names)
    for name, areas in model.inputs.areas.items():
        yield f"{name}.area", _coordinate(f"{name}.area", areas.labels)
        yield f"{name}.of", _coordinate("region", np.array(areas.labels)[areas.of])
    if model.inputs.groups:
        yield "group", _coordinate("group", model.inputs.groups)
    if len(run.objectives) > 1:
        yield "draw", _coordinate("draw", np.arange(len(run.objectives)))


def _epidemic(model: Model, run: Trajectory, policies: Policies) -> Entries:
    for prefix, source in (("", run), ("without.", policies.without)):
        if source is None:
            continue
        for role, arrays in (("state", source.states), ("flow", source.flows)):
            for name, values in arrays.items():
                yield prefix + name, labelled(model, values, "without" if prefix else role, name)
        if source.infections is not None:
            by_region = source.infections.sum(axis=0, keepdims=True)
            yield (
                f"{prefix}total.infections",
                squeezed(by_region, f"{prefix[:-1] or 'plan'}_infections", "infections"),
            )
    if run.infections is not None:
        by_step = _padded(run.infections.sum(axis=(2, 3), keepdims=True))
        yield "total.infections_by_step", squeezed(by_step, "infections_by_step", "infections")
    if policies.infected:
        yield "policy.name", _coordinate("policy.name", list(policies.infected))
        curves = np.stack(list(policies.infected.values()), axis=1)
        yield (
            "policy.infected",
            Variable(("step", "policy.name"), curves, {"role": "policy", "name": "infected"}),
        )


def _control(model: Model, run: Trajectory, control: Control) -> Entries:
    name, spec, sites = control.name, model.scenario.spec.controls[control.name], model.sites[control.name]
    place = f"{name}.link" if control.network else "region"

    def everywhere(values: Array, elsewhere: float) -> Array:
        values = np.broadcast_to(values, (*values.shape[:3], len(sites)))
        if control.network or len(sites) == model.program.shape[2]:
            return values
        spread = np.full((*values.shape[:3], model.program.shape[2]), elsewhere, values.dtype)
        spread[..., sites] = values
        return spread

    role, described = (
        "link_control" if control.network else "control",
        {"label": spec.label or model.scenario.spec.label(name), "off": spec.off},
    )
    described |= {"amount": 1} if is_amount(model, control) else {}
    described |= {"shown_as": flow} if (flow := model.shown[name].flow) else {}
    if name in run.shown:
        shown = squeezed(_padded(run.shown[name]), "shown", name)
        yield (
            f"shown.{name}",
            shown._replace(attributes=shown.attributes | ({"amount": 1} if adds_up(model, control) else {})),
        )
    yield (
        name,
        labelled(model, everywhere(applied(model, run, control), spec.off), role, name, place, **described),
    )
    if control.network:
        links, ids = model.inputs.networks[control.network], np.array(model.inputs.regions.ids)
        yield f"{name}.region", _coordinate(place, ids[links.source[sites]])
        yield f"{name}.other", _coordinate(place, ids[links.target[sites]])
    if control.trigger:
        levels = run.levels.get(name, np.full((model.program.steps, 1, 1, 1), spec.off))
        yield f"{name}_level", labelled(model, everywhere(levels, spec.off), "level", name, place)
    if name in run.armed:
        yield (
            f"{name}.active",
            labelled(model, _active_regions(model, run, control).astype(np.int8), "active", name),
        )


def _active_regions(model: Model, run: Trajectory, control: Control) -> Array:
    may_act = np.zeros(model.program.shape[2], bool)
    may_act[model.regions_of(control)] = True
    return run.armed[control.name] & may_act


def _firing(model: Model, run: Trajectory, control: Control) -> Firing:
    active = np.asarray(_active_regions(model, run, control).any(axis=(1, 2)))
    first = {model.inputs.regions.ids[i]: int(active[:, i].argmax()) for i in np.flatnonzero(active.any(axis=0))}
    return {"regions": len(first), "first_step": first}


def _limits(model: Model, run: Trajectory, idle: Trajectory | None) -> Entries:
    for limit in model.program.limits:
        name, use = limit.name, run.limits[limit.name]
        key, used = limit_variable(model, name, "used", np.broadcast_to(use.used, use.excess.shape))
        yield key, used._replace(attributes=used.attributes | ({} if limit.is_upper_bound else {"floor": 1}))
        yield limit_variable(model, name, "allowed", use.allowed)
        if name in run.so_far:
            yield limit_variable(model, name, "so_far", np.concatenate([0 * run.so_far[name][:1], run.so_far[name]]))
        if idle is not None and idle is not run and limit.kind == "always":
            yield limit_variable(model, name, "without", idle.limits[name].used)


def _values(model: Model) -> Entries:
    for name, node in model.values.items():
        yield f"value.{name}", squeezed(model.over_time(node, model.program.steps + 1), "value", name)


def _geography(model: Model) -> Entries:
    regions = model.inputs.regions

    def stored(shapes: Any, dimension: str, role: str, name: str) -> Variable:
        attributes = {"role": role, "name": name, "crs": str(regions.crs or "")}
        texts = [text or "" for text in shapely.to_wkb(shapes, hex=True)]
        return Variable((dimension,), np.array(texts, object), attributes)

    if regions.shapes is not None:
        yield "map.shape", stored(regions.shapes, "region", "shape", "shape")
    for name, overlay in model.inputs.overlays.items():
        if len(overlay.features):
            yield f"map.{name}.features", stored(overlay.features, f"map.{name}.feature", "features", name)
        if overlay.reach is not None:
            yield f"map.{name}.reach", stored([overlay.reach], f"map.{name}.whole", "reach", name)


def _idle_triggers(model: Model, run: Trajectory) -> Iterator[str]:
    for control in model.program.controls:
        if control.name in run.armed and not acting(model, run, control).any():
            when = model.scenario.spec.controls[control.name].when
            place = model.scenario.place(f"controls.{control.name}")
            yield f'{place}: its trigger "{when}" never fires, so the control never acts. Check its threshold.'


def portable(value: Any) -> Any:
    """The scenario's document in JSON's types."""
    if isinstance(value, dict):
        return {key: portable(item) for key, item in value.items()}
    if isinstance(value, list):
        return [portable(item) for item in value]
    if hasattr(value, "columns"):
        return FROM_PYTHON
    if isinstance(value, int | str) or (isinstance(value, float) and np.isfinite(value)):
        return value
    if isinstance(value, np.generic):
        return portable(value.item())
    return value.isoformat() if isinstance(value, datetime.date) else str(value)
