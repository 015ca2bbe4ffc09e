import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import sir

import epiplan


def value_of(text, **parameters):
    scenario = sir("time.steps = 1").with_settings({"objective.final.probe": text})
    scenario = scenario.with_settings({f"parameters.{name}": value for name, value in parameters.items()})
    return epiplan.simulate(scenario).summary["terms"]["probe"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * 3^2", 18),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("(-8)^3", -512),
        ("0^0", 1),
        ("7 % 4 + 7 // 2", 6),
        ("1 < 2 < 3", 1),
        ("1 < 3 < 2", 0),
        ("not 0 and (0 or 5)", 1),
        ("min(3, 1, 2) + max(1, 2)", 3),
        ("where(0, 1 / 0, 4)", 4),
        ("0 / 0", 0),
        ("exp(1) * log(2) + sqrt(9) + abs(-1) + sin(1) + cos(1)", math.e * math.log(2) + 4 + math.sin(1) + math.cos(1)),
        ("1_000 + .5 + 1e-1 + 007", 1007.6),
        ("t + (5 < inf)", 2),
        ("1 +\n 2", 3),
    ],
)
def test_values(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-15)


def test_any_identifier_is_a_name():
    assert value_of("β * lambda + in", **{"β": 2, "lambda": 3, "in": 1}) == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bta * I", r'objective.final.probe: unknown name "bta" in "bta \* I". Did you mean "beta"\?'),
        ("__import__('os')", 'unknown function or network "__import__"'),
        ("I.real", "Only arithmetic"),
        ("[I]", "has no meaning"),
        ("I if S else R", r"where\(condition"),
        ("0,5", "decimals"),
        ("2 I", "sign such as"),
        ("exp(1, 2)", "Give it 1"),
        ("here(I)", "inside NETWORK"),
        ("u", 'cannot read the control "u"'),
        ("-" * 500 + "1", "more than 100 deep"),
        ("+".join("1" * 4000), "more than 100 deep"),
        ("1" + " " * 20_000, "limit of 10,000"),
        ("log(-I) > 0", "is nan at step 1"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(text, message):
    with pytest.raises(epiplan.InputError, match=message):
        value_of(text)


_PIECES = [*"SIut()+-*/^%<,.'", "**", "==", " and ", " not ", "1", "0", "1e400", "total(", "at(", "where(", "'all'"]
_FORMED = st.recursive(
    st.sampled_from(["S", "I", "t", "0", "-1", "2.5", "inf", "beta"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from([*"+-*/^%<", "//", "or"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["log", "sqrt", "exp", "total", "everyone", "active"]), inner)
    ),
)


@settings(max_examples=400)
@given(st.text(max_size=30) | st.lists(st.sampled_from(_PIECES), max_size=10).map("".join) | _FORMED)
def test_any_text_gives_a_number_or_our_own_error(text):
    with contextlib.suppress(epiplan.InputError):
        assert math.isfinite(value_of(text))
