"""The sheets of what follows from the plan, and of what it rests on."""

from collections.abc import Iterator

import numpy as np

from epiplan.arrays import Array
from epiplan.results.plan.limits import Limit
from epiplan.results.plan.limits import limits as limits_of
from epiplan.results.run import Run
from epiplan.results.words import actions, answer, reasons
from epiplan.results.words import assumptions as words
from epiplan.results.words.language import Language, capitalised
from epiplan.results.workbook.sheets import PERCENT, WHOLE, Book, Cell, digits_for, styled, width_for

_GREY = "#566074"
_MOST_ROWS = 20_000  # of one limit


def outcomes(book: Book, run: Run) -> None:
    say, columns = book.say, list(_outcomes(run, book.say))
    places = [say("All")] if run.places == ["all"] else run.places
    sheet = book.sheet(say("Outcomes"), [width_for(places), *[15] * len(columns)])
    sheet.heading(answer.lead(run, say))
    sheet.paragraph(
        " ".join([say("These are forecasts: trust the first two digits at most."), *answer.context(run, say)]),
        font_color=_GREY,
    )
    sheet.header([say("Region"), *(title for title, *_ in columns)])
    forms = [
        WHOLE if np.abs(values).max() >= 100 else digits_for(float(np.abs(values).max())) for _, values, _ in columns
    ]
    for row, name in enumerate(places):
        sheet.write(
            [
                name,
                *(
                    styled(float(values[row]), num_format=form)
                    for (_, values, _), form in zip(columns, forms, strict=True)
                ),
            ]
        )
    if len(places) > 1:
        sums = [styled(whole, num_format=form) for (*_, whole), form in zip(columns, forms, strict=True)]
        sheet.write([say("All"), *sums], bold=True, top=1)


def _outcomes(run: Run, say: Language) -> Iterator[tuple[str, Array, float]]:
    """A title, its figure in each region, and that of all together."""
    people, counted = run.people.sum(axis=1), answer.harm(run)
    yield say("People"), people, float(people.sum())
    sides = {
        answer.policy_name("none", say) if side.idle else answer.subject(run, say): side
        for side in run.sides().values()
    }
    shown = {variable.attributes.get("shown_as") for variable in run.controls.values()}
    flows = [name for name in run.series("flow") if name != "infections" and name not in shown]
    for name in ["infections"] * bool(run.infections) + flows:
        title, totals = capitalised(say.term(run.label(name).replace("_", " "))), []
        for side_name, side in sides.items():
            variable = side.infections if name == "infections" else side.series("flow")[name]
            assert variable is not None
            values = np.nansum(variable.cube(), axis=(0, 2)) * (1 if name == "infections" else run.dt)
            totals.append(values)
            yield say.pair(title, side_name), values, float(values.sum())
        if len(totals) > 1 and name in ("infections", counted and counted.flow):
            yield say.pair(title, say("averted")), totals[0] - totals[1], float((totals[0] - totals[1]).sum())
    for side_name, side in sides.items():
        if side.infected:
            # Each draw peaks on its own day, so this is the mean of their peaks, as in the summary.
            dimensions, values, _ = side.infected
            peaks = (values.sum(axis=-1) if "group" in dimensions else values).max(axis=0)
            national = side.infected.national().max(axis=0)
            yield (
                say.pair(say("Peak"), side_name),
                peaks.mean(axis=0) if "draw" in dimensions else peaks,
                float(national.mean()),
            )


def limits(book: Book, run: Run) -> None:
    say, found = book.say, limits_of(run)
    if not found:
        return
    sheet = book.sheet(say("Limits"), [width_for([row for limit in found for row in limit.rows], 24), *[19] * 5])
    for limit in found:
        sheet.heading(capitalised(say.term(limit.label)))
        for sentence in (actions.standing(limit, say), *reasons.what_more_buys(limit, say)):
            sheet.paragraph(sentence)
    for limit in found:
        by_time = len(limit.rows) == 1 and limit.kind == "stock"
        if by_time or 1 < len(limit.rows) <= _MOST_ROWS:
            sheet.heading(capitalised(say.term(limit.label)))
            header, *rows = (_stock if by_time else _each_place)(limit, say)
            sheet.header(list(map(str, header)), repeated=False)
            for row in rows:
                sheet.write(row, digits_for(abs(limit.summary["worst"]["allowed"] or 100)))


def _stock(limit: Limit, say: Language) -> Iterator[list[Cell]]:
    assert limit.curves is not None
    record, (used, delivered) = (
        limit.run.record,
        (side.mean(axis=1)[: limit.run.record.steps] for side in limit.curves[:2]),
    )
    yield [say("Period"), say("Delivered so far"), say("Used so far"), say("Left")]
    starts = np.flatnonzero(np.diff(delivered, prepend=0) > 0).tolist()
    starts = sorted({0, *starts[:: 1 if len(starts) <= 60 else 7]})
    for first, after in zip(starts, [*starts[1:], record.steps], strict=True):
        have, spent = float(delivered[after - 1]), float(used[after - 1])
        left = have - spent if abs(have - spent) > 2e-6 * have else 0.0
        yield [capitalised(say.period(record, first, after)), have, spent, left]


def _each_place(limit: Limit, say: Language) -> Iterator[list[Cell]]:
    used, allowed, idle = limit.side("used"), limit.side("allowed"), limit.shares("without")
    assert used is not None and allowed is not None
    used, allowed = np.broadcast_arrays(used, allowed)
    with np.errstate(all="ignore"):
        strain = np.nan_to_num((used - allowed) / np.where(allowed == 0, 1, np.abs(allowed)), nan=-1e300)
    strain = np.where((used == 0) & (allowed == 0) | np.isnan(used), -np.inf, strain * (-1 if limit.is_floor else 1))
    strain[: limit.run.today * (limit.kind == "always")] = -np.inf
    steps, draws = np.unravel_index(strain.reshape(-1, len(limit.rows)).argmax(axis=0), strain.shape[:2])
    idle = None if idle is None or limit.is_supply or limit.is_floor else np.fmax.reduce(idle, axis=(0, 1))
    titles = [
        capitalised(say.term(limit.per)),
        say("Limit"),
        say("At the tightest"),
        say("Share of the limit"),
        say("When"),
    ]
    yield [*titles, *[answer.policy_name("none", say)] * (idle is not None)]
    moments = {step: capitalised(say.moment(limit.run.record, step)) for step in set(steps.tolist())}
    for row, (name, step, draw) in enumerate(zip(limit.rows, steps.tolist(), draws, strict=True)):
        own, most = float(used[step, draw, row]), float(allowed[step, draw, row])
        when = styled(moments[step] if len(used) > 1 else "", align="center")
        cells: list[Cell] = [name, most, own, styled(own / most, num_format=PERCENT) if most else None, when]
        yield cells + ([] if idle is None else [styled(float(idle[row]), num_format=PERCENT)])


def assumptions(book: Book, run: Run) -> None:
    say, found = book.say, words.assumptions(run, book.say)
    found += [(own.label, own.what) for own in actions.decisions(run, say)]
    sheet = book.sheet(say("Assumptions"), [width_for([name for name, _ in found], 30), 90])
    sheet.heading(say("Assumptions"))
    for row in [(say("Period"), capitalised(say.period(run.record, 0, run.record.steps))), *found]:
        sheet.write(row)
    sheet.heading(say("What could make it wrong"))
    for sentence in words.caveats(run, say):
        sheet.paragraph(sentence)
    for warning in run.summary["warnings"]:
        sheet.paragraph(warning, font_color=_GREY)
    sheet.row += 1
    sheet.paragraph(
        say(
            "Made with epiplan {version}. To try a change, edit plan.csv: this workbook is not read back.",
            version=run.summary["versions"]["epiplan"],
        ),
        font_color=_GREY,
    )
