import codecs
import tomllib
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st
from serving import DISTRICTS, write_districts

from epiplan import InputError, examples
from epiplan.scenario.loading import from_document, parse
from epiplan.server.text.faults import faults
from epiplan.server.text.fields import fields, with_value, without_numbers
from epiplan.server.text.file import ScenarioFile, opened
from epiplan.server.text.spans import spans
from epiplan.simulation.preparation import prepare

ODD = "\n".join(
    [
        '\'a = b\' . "c#\\"" = 1_000 # [not.a.table] = 2',
        'text = """x = 1\n[y] "" \\""" """"',
        "literal = '''z = '2'\n'''''",
        "moment = 1979-05-27 07:32:00Z",
        "list = [ # ]\n  [1, 2e3], { k.l = -inf, m = [] }, {},\n]",
        "[[item]]\nn = 1\n[[item.part]]\nn = 2\n[[item]]\n[[item.part]]\nn = 3\n[ item . own ]\nn = true",
    ]
)


def leaves(value, keys=()):
    if not isinstance(value, dict | list):
        return [keys]
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return [leaf for key, item in items for leaf in leaves(item, (*keys, key))]


def assert_spans_hold_their_values(text):
    document, found = tomllib.loads(text), spans(text)
    for keys in leaves(document):
        assert tomllib.loads(f"x = {text[slice(*found[keys])]}")["x"] == reduce(getitem, keys, document)


def test_spans_of_written_texts():
    for text in [ODD, *(path.read_text(encoding="utf-8") for path in Path(examples.__file__).parent.glob("*.toml"))]:
        assert_spans_hold_their_values(text)


WORDS = st.text("ab.#=\"'[]{}, \n\\é", max_size=5)
SCALARS = WORDS | st.integers() | st.floats(allow_nan=False) | st.booleans() | st.dates()
VALUES = st.recursive(SCALARS, lambda own: st.lists(own, max_size=3) | st.dictionaries(WORDS, own, max_size=3))


@given(st.dictionaries(WORDS, VALUES, max_size=4), st.booleans())
def test_spans_of_any_document(document, multiline):
    assert_spans_hold_their_values(tomli_w.dumps(document, multiline_strings=multiline))


@pytest.mark.parametrize(
    ("variant", "name", "shown", "old", "new"),
    [
        (None, "efficacy", 7.0, "efficacy = 0.9 ", "efficacy = 0.07 "),
        (None, "daily", 1200.0, "daily = 900", "daily = 1200"),
        ("scarce", "daily", 1e-7, "daily = 300", "daily = 1e-07"),
        ("scarce", "beta", 0.3, "beta = 0.4", "beta = 0.3"),
    ],
)
def test_a_field_changes_only_its_number(variant, name, shown, old, new):
    text = with_value(DISTRICTS, "s.toml", variant, name, shown)
    assert text == DISTRICTS.replace(old, new)
    assert {field.name: field.value for field in fields(tomllib.loads(text), variant)}[name] == shown


def test_an_r0_and_a_few_deliveries_have_fields_and_a_range_is_told_in_the_fields_unit():
    text = """[parameters]
beta = { R0 = 1.8 }
lots.on = { 0 = 10, 2027-02-01 = 20, 9 = "2 * beta" }
share = 0.5
[about]
beta = { unit = "%", range = [0, 1] }
share = { label = "Share", unit = "%", range = [0, 1] }
[variants.late]
parameters.lots.on.0 = 5
"""
    found = [(own.label, own.value, own.range) for own in fields(tomllib.loads(text), "late")][:3]
    assert found == [("R0, with nothing done", 1.8, None), ("lots, step 0", 5, None), ("lots, 2027-02-01", 20, None)]
    for name, old in [("beta.R0", "1.8"), ("lots.on.0", "5\n"), ("lots.on.2027-02-01", "20,")]:
        changed = with_value(text, "s.toml", "late", name, 7.0)
        assert changed == ("= 7" + old.lstrip("0123456789.")).join(text.rsplit(f"= {old}", 1))
        assert without_numbers(tomllib.loads(changed)) == without_numbers(tomllib.loads(text))
    with pytest.raises(InputError, match=r"Share: 150% is outside its range\. Give 0% to 100%"):
        with_value(text, "s.toml", None, "share", 150.0)


def test_only_plain_numbers_have_fields_and_those_set_elsewhere_say_so():
    document = {
        "parameters": {"a": 1, "b": "2 * a", "c": {"default": 1}, "d": True, "e": 0.5, "seed": 3, "f": 0.29},
        "decide": {"a": [0, 2]},
        "uncertain": {"seed": 1, "e": {"values": [1, 2]}},
        "about": {"f": {"unit": "%", "range": [0.1, 0.57]}, "e": {"range": "wrong"}},
    }
    found = [(field.name, field.value, field.range, bool(field.fixed)) for field in fields(document, None)]
    assert found == [("a", 1, None, True), ("e", 0.5, None, True), ("seed", 3, None, False), ("f", 29, [10, 57], False)]
    with pytest.raises(InputError, match=r'"betta" is not a parameter with a plain number\. Did you mean "beta"'):
        with_value(DISTRICTS, "s.toml", None, "betta", 1.0)


@pytest.mark.parametrize(
    ("old", "new", "variant"),
    [
        ("daily = 900", "daily = 9,5", None),
        ('"0.2 * I"', '"0.2 * J"', None),
        ("efficacy = 0.9", "efficacy = 90", None),
        ("time.steps = 28", 'time.steps = "many"', None),
        ("max = 0.05", "maxx = 0.05", None),
        ("infected = ", "infectd = ", None),
        ("title = ", "titel = ", None),
        ('"districts.geojson"', '"nowhere.geojson"', None),
        ("I = 100", "I.in.Atlantis = 100", None),
        ("parameters.daily = 300", 'parameters.daily = "lots"', "scarce"),
        ("parameters.daily = 300", "parameters.daily = [", None),
    ],
)
def test_an_error_is_at_its_line(tmp_path, old, new, variant):
    write_districts(tmp_path)
    text = DISTRICTS.replace(old, new)
    with pytest.raises(InputError) as error:
        prepare(from_document(parse(text, "my, own.toml"), "my, own.toml", tmp_path, variant))
    lines = {fault.line for fault in faults(str(error.value), text, "my, own.toml", variant)}
    assert lines == {1 + next(i for i, line in enumerate(text.split("\n")) if new in line)}


@pytest.mark.parametrize(("mark", "end"), [(b"", "\n"), (codecs.BOM_UTF8, "\r\n")])
def test_save_keeps_all_that_did_not_change(tmp_path, mark, end):
    path = tmp_path / "s.toml"
    path.write_bytes(before := mark + DISTRICTS.replace("\n", end).encode())
    path.chmod(0o640)
    file = opened(path)
    file.saved(with_value(file.text, "s.toml", None, "efficacy", 70.0))
    assert path.read_bytes() == before.replace(b"0.9 ", b"0.7 ")
    assert (path.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o640, [path])


def test_save_never_takes_the_place_of_what_it_did_not_read(tmp_path):
    path = write_districts(tmp_path)
    (tmp_path / "link.toml").symlink_to(path)
    linked, file = opened(tmp_path / "link.toml"), opened(path)
    assert linked.saved("# one")[1] == "Saved as link-2.toml, since link.toml is a link to another file."
    path.write_text("# from another editor")
    file, words = file.saved("# two")
    assert "another program" in words
    file.saved("# three")
    ScenarioFile(path).saved("# four")
    names = ["districts", "districts-2", "districts-3"]
    assert [(tmp_path / f"{name}.toml").read_text() for name in names] == ["# from another editor", "# three", "# four"]
