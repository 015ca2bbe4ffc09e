"""Parameters from data, and a scenario that carries the estimates and their doubt into planning."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from epiplan import maxima
from epiplan.adjoint.fits.backend import double_precision
from epiplan.adjoint.fits.likelihood import Likelihood
from epiplan.arrays import Array
from epiplan.errors import InputError
from epiplan.fitting import drift_evidence, evidence, observed
from epiplan.fitting.course import reproduction_over_time
from epiplan.fitting.drift import Search
from epiplan.fitting.fitted_scenario import draws_to_write, fitted_document
from epiplan.fitting.misfit import judge
from epiplan.fitting.sums import last_step
from epiplan.fitting.unknowns import guess, held_at_their_mean, require_free_to_drift, resumed, stepwise
from epiplan.fitting.walks import bent
from epiplan.inference.bent_draws import bent_draws
from epiplan.inference.maximum_likelihood import maximise
from epiplan.inputs.series.observations import Reports, read_reports
from epiplan.inputs.tables.steps import step_dates
from epiplan.model.assembly import assemble
from epiplan.model.easing import Easing
from epiplan.model.estimates import Unknown, ending_at, split, unknowns_of, with_values
from epiplan.model.model import Model
from epiplan.results.fit import Fit
from epiplan.results.record import jsonable
from epiplan.results.recording import provenance
from epiplan.scenario.loading import Scenario
from epiplan.scenario.schema import uncertainty
from epiplan.scenario.validation import validate
from epiplan.simulation.preparation import prepare
from epiplan.simulation.replay import Plan, replay
from epiplan.studies.simulate import Choice, choose_plan

_STARTS, _STARTS_IF_DEAR, _MANY = 8, 3, 30


def fit(
    scenario: Scenario,
    *,
    starts: int | None = None,
    draws: int | None = None,
    seed: int = 0,
    progress: Callable[[int, float], None] | None = None,
) -> Fit:
    """Estimate what `[fit]` names, by maximum likelihood; changes under `every` are drawn towards none.

    `draws` joint draws of the estimates go into the fitted scenario's `[uncertain]`; 0 leaves them out.
    `progress` is called after each start, with its number and minus the best log likelihood.
    """
    spec = _spec(scenario, starts, draws, seed)
    plain = prepare(scenario)
    history = choose_plan(plain, spec.policy, spec.plan and scenario.folder / spec.plan)
    return _fit(plain, history, None, draws, _Effort(starts, None, np.random.default_rng(seed), progress))


def fit_until(
    plain: Model,
    levels: Mapping[str, Array],
    today: int,
    previous: Mapping[str, Any] | None,
    *,
    draws: int | None,
    seed: int,
) -> Fit:
    """Fit the data whose periods end by the step `today`, under these levels of the controls.

    Triggers do what the model's past records, if it has one. It starts from `previous`, an earlier fit's summary,
    if that is of the same unknowns.
    """
    _spec(plain.scenario, None, draws, seed)
    effort = _Effort(None, previous, np.random.default_rng(seed), None)
    return _fit(plain, Choice(plain, levels, {}, [], {}), today, draws, effort)


class _Effort(NamedTuple):
    starts: int | None
    previous: Mapping[str, Any] | None
    random: np.random.Generator
    progress: Callable[[int, float], None] | None


@dataclass(frozen=True)
class _Task:
    model: Model  # with the unknowns left open
    unknowns: list[Unknown]
    guesses: list[Array]
    reports: list[Reports]
    noise: str
    plan: Plan
    draws: int  # to plan with and to judge by, together


class _Found(NamedTuple):
    best: list[Array]  # each unknown's positions, by period and place
    draws: list[Array]
    expected: list[Array]
    summary: dict[str, Any]
    doubts: list[str]


def _spec(scenario: Scenario, starts: int | None, draws: int | None, seed: int) -> uncertainty.Fit:
    if (spec := scenario.spec.fit) is None:
        raise InputError(f"{scenario.label}: there is no [fit]. Add it, with file, observe and estimate.")
    if (starts is not None and starts < 1) or not 0 <= (draws or 0) <= maxima.DRAWS or seed < 0:
        raise InputError(f"give 1 or more starts, 0 to {maxima.DRAWS:,} draws, and a seed of 0 or more.")
    return spec


def _fit(plain: Model, history: Choice, until: int | None, draws: int | None, effort: _Effort) -> Fit:
    scenario, inputs, spec = plain.scenario, plain.inputs, plain.scenario.spec.fit
    assert spec is not None
    unknowns = unknowns_of(scenario, inputs)
    count, drifts = sum(unknown.size for unknown in unknowns), any(unknown.every for unknown in unknowns)
    most = maxima.DRIFTING_ESTIMATES if drifts else maxima.ESTIMATES
    maxima.refuse_above(most, count, "values", scenario.place("fit.estimate"), "Estimate fewer by region.")
    guesses = [guess(plain, unknown) for unknown in unknowns]
    told = len(inputs.files.warnings)
    reports = read_reports(spec, inputs, scenario.spec.time, scenario.place("fit"), until)
    of_data = list(inputs.files.warnings)
    replaced = {u.name: u.bind for u in unknowns} | ending_at(last_step(reports) * scenario.spec.time.dt)
    easing = Easing(plain.past) if plain.past and plain.past.triggered else None
    model = assemble(history.model.scenario, inputs, averaged=True, replaced=replaced, easing=easing)
    observed.require_enough_data(model, reports, sum(1 if unknown.every else unknown.size for unknown in unknowns))
    plan = model.policies[history.origin["policy"]] if "policy" in history.origin else history.plan
    task = _Task(model, unknowns, guesses, reports, spec.noise, plan, 2 * draws_to_write(plain, unknowns, draws))
    del inputs.files.warnings[told:]  # they are this fit's, and `plain` may serve another week's
    with double_precision():
        found = (_drifting if drifts else _constant)(task, effort)
    at_best = _at(task, found.best if found else [own[None] for own in guesses])
    run = replay(at_best, plan)
    if found is None:
        raise InputError(f"{scenario.place('fit')}: what it observes is not finite. Check fit.observe.")

    verdict = judge(model, unknowns, reports, found.expected, spec.noise)
    misfit = None if verdict.sound else verdict.text
    warnings = [*filter(None, [misfit]), *(own for own in plain.warnings if own != spec.misfit), *of_data]
    warnings += [*history.warnings, *observed.unlikely_levels(model, reports), *observed.summed_twice(model)]
    warnings += [*run.warnings, *found.doubts, *held_at_their_mean(model, unknowns)]
    names = dict(zip(inputs.regions.ids, inputs.regions.names or (), strict=False))
    summary = found.summary | {
        "verdict": verdict._asdict(),
        "reproduction": reproduction_over_time(at_best, run, math.ceil(last_step(reports) - 1e-9)),
        "names": names if any(unknown.places and not unknown.by_area for unknown in unknowns) else {},
        "warnings": list(dict.fromkeys(warnings)),
    }
    document = fitted_document(plain, unknowns, found.best, found.draws, misfit)
    fitted = replace(scenario, document=document, spec=validate(document, scenario.label), digest=None)
    return Fit(jsonable({**summary, **provenance(model)}), list(_rows(model, reports, found.expected)), fitted)


def _constant(task: _Task, effort: _Effort) -> _Found | None:
    unknowns, count = task.unknowns, sum(unknown.size for unknown in task.unknowns)
    likelihood = Likelihood(task.model, unknowns, task.reports, task.noise, task.plan)
    earlier = resumed(unknowns, effort.previous)
    first = np.concatenate([*(earlier or task.guesses), np.full(likelihood.size - count, 0.4)])
    blocks = [unknown.size for unknown in unknowns] + [1] * (likelihood.size - count)
    jumpy = stepwise(task.model, task.plan)
    held = np.repeat([u.name in jumpy for u in unknowns] + [False] * (likelihood.size - count), blocks)
    starts = effort.starts or (_STARTS if count < _MANY and not jumpy else 1 if earlier else _STARTS_IF_DEAR)
    estimate = maximise(likelihood, first, starts, effort.random, effort.progress or (lambda *_: None), blocks, held)
    if estimate is None:
        return None
    expected, estimate = likelihood.expected(estimate.best), evidence.widened(estimate, likelihood)
    drawn = evidence.supported(likelihood, estimate, task.draws, effort.random)
    return _Found(
        split(unknowns, estimate.best[None]),
        split(unknowns, drawn.draws[:, None]),
        expected,
        evidence.summarise(likelihood, estimate, drawn, expected),
        list(evidence.doubts(likelihood, estimate, drawn, expected)),
    )


def _drifting(task: _Task, effort: _Effort) -> _Found | None:
    model, unknowns = task.model, task.unknowns
    require_free_to_drift(model, unknowns, task.plan)
    _, groups, regions = model.program.shape
    lists = [(regions if u.places or u.slots else 1) * (groups if u.groups else 1) for u in unknowns]
    written = (task.draws + 1) * sum(n * u.periods(model.program.steps) for n, u in zip(lists, unknowns, strict=True))
    remedy = 'Ask for fewer draws, or take a longer "every" or a shorter horizon.'
    maxima.refuse_above(maxima.DRAWN_VALUES, written, "drawn values", model.scenario.place("fit.estimate"), remedy)
    search = Search(model, unknowns, task.reports, task.noise, task.plan)
    progress = effort.progress or (lambda *_: None)
    if (ended := search.best(task.guesses, effort.previous, effort.starts or 1, effort.random, progress)) is None:
        return None
    drift, starts = ended
    draws, kept = bent_draws(drift.response, drift.found, task.draws, effort.random)
    pairs = drift_evidence.sums_and_spreads(drift)
    return _Found(
        [bent(sums) for sums, _ in pairs],
        drift.response.walks.drifted(draws, drift.found.prior.spreads, effort.random),
        drift.expected,
        drift_evidence.summarise(drift, pairs, task.reports) | {"starts": starts, "resume": search.stored(drift)},
        list(drift_evidence.doubts(drift, pairs, kept, task.reports, model.inputs)),
    )


def _at(task: _Task, positions: list[Array]) -> Model:
    """The last period of each unknown stays."""
    model, pairs = task.model, zip(task.unknowns, positions, strict=True)
    values = [u.value(own.take(np.arange(u.periods(model.program.steps)), 0, mode="clip")).ravel() for u, own in pairs]
    return replace(model, numbers=with_values(model.program, model.numbers, task.unknowns, np.concatenate(values)))


def _rows(model: Model, reports: list[Reports], expected: list[Array]) -> Iterator[dict[str, Any]]:
    inputs, time = model.inputs, model.scenario.spec.time
    dates = step_dates(time)
    for column, fitted in zip(reports, expected, strict=True):
        if dates is not None:
            moments = (
                np.interp(column.end, np.arange(len(dates)), dates.astype(np.int64)).round().astype("datetime64[s]")
            )
            days = np.datetime_as_string(moments, "D" if (moments == moments.astype("datetime64[D]")).all() else "s")
        for i, end in enumerate(column.end.tolist()):
            row: dict[str, Any] = {"column": column.column, "step": end}
            row |= {} if column.is_level else {"from_step": float(column.begin[i])}
            row |= {} if dates is None else {"date": str(days[i])}
            row |= {} if column.regions is None else {"region": inputs.regions.ids[column.regions[i]]}
            row |= (
                {"name": inputs.regions.names[column.regions[i]]}
                if column.regions is not None and inputs.regions.names
                else {}
            )
            row |= {} if column.groups is None else {"group": inputs.groups[column.groups[i]]}
            yield row | {"observed": float(column.values[i]), "fitted": float(fitted[i])}
