"""A model's controls with `levels`, as the solvers' `Choices`."""

import numpy as np

from epiplan.adjoint.blocks.beam_division import BeamDivision
from epiplan.adjoint.blocks.partition import Partition
from epiplan.adjoint.compiled_model import CompiledModel
from epiplan.adjoint.supplies import controls_read
from epiplan.arrays import Integers, Mask
from epiplan.model.model import Model
from epiplan.solvers.problem import Rows
from epiplan.solvers.structure.blocks import REGIONS, WHOLE
from epiplan.solvers.structure.choices import Choices, Grid

_Tiers = dict[int, list[float]]  # the values of each control that has them, by its position


def choices_of(compiled: CompiledModel, rows: Rows) -> Choices | None:
    """None if no control has `levels`, or if all of those lie in the past."""
    model = compiled.model
    specs = [model.scenario.spec.controls[control.name] for control in model.program.controls]
    tiers = {i: list(spec.tiers) for i, spec in enumerate(specs) if spec.tiers}
    if not tiers:
        return None
    starts = _period_starts(model, tiers)
    if not len(starts):
        return None
    grid = _grid(compiled, tiers, starts)
    divisions = {
        name: BeamDivision(compiled, grid, tuple(tiers), starts, partition)
        for name, partition in _partitions(model, tiers).items()
    }
    return Choices(grid, divisions, _elastic_rows(compiled, rows, tiers))


def _period_starts(model: Model, tiers: _Tiers) -> Integers:
    """The steps at which some tier may change, from the end of any past."""
    controls = [model.program.controls[i] for i in tiers]
    starts = np.unique(np.concatenate([np.arange(0, model.program.steps, control.every) for control in controls]))
    past = model.easing.past if model.easing else None
    if past is None:
        return starts
    return starts[starts >= min(past.until[control.name] for control in controls)]


def _grid(compiled: CompiledModel, tiers: _Tiers, starts: Integers) -> Grid:
    """The table of the unknowns in force in each period, with the controls side by side."""
    indices = compiled.layout.split_plan(np.arange(compiled.layout.level_count))
    in_force = [indices[i][starts // compiled.program.controls[i].every].reshape(len(starts), -1) for i in tiers]
    columns = [table.shape[1] for table in in_force]
    counts = [len(values) for values in tiers.values()]
    padded = [np.pad(values, (0, max(counts) - len(values)), mode="edge") for values in tiers.values()]
    return Grid(np.hstack(in_force), np.repeat(padded, columns, axis=0), np.repeat(counts, columns))


def _partitions(model: Model, tiers: _Tiers) -> dict[str, Partition]:
    """Each way in which the tiers divide the map, with the most blocks first; and last the whole map."""
    found: dict[str, Partition] = {}
    for control in (model.program.controls[i] for i in tiers):
        partition = Partition.around(model, [control.area])
        if control.shape[2] > 1 and partition not in found.values():
            found[f"areas.{control.area}" if control.area else REGIONS] = partition
    finest_first = dict(sorted(found.items(), key=lambda named: -named[1].count))
    return finest_first | {WHOLE: Partition(model, np.zeros(model.program.shape[2], np.int64))}


def _elastic_rows(compiled: CompiledModel, rows: Rows, tiers: _Tiers) -> Mask:
    """The rows of the supplies that no tier draws on."""
    is_elastic = rows.supply.copy()
    for limit, own in zip(compiled.program.limits, compiled.layout.rows, strict=True):
        if tiers.keys() & controls_read(compiled.program, limit):
            is_elastic[own] = False
    return is_elastic
