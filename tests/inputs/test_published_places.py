"""Regions, links and contacts in the shapes in which they are published. The files are made up."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

import epiplan
from epiplan.drafting.columns import Choices, choose_columns
from epiplan.errors import InputError
from epiplan.studies.init import draft

COUNTIES = "STATE,COUNTY,people\n01,001,10\n01,003,20\n02,001,40"


def test_ids_of_several_columns(gathered, write):
    regions = {"file": write("r.csv", COUNTIES), "id": ["STATE", "COUNTY"]}
    beds = write("b.csv", "st,co,beds\n02,001,3\n01,003,2\n01,001,1")
    links = {"file": write("l.csv", "a,b,c,d\n02,001,01,003"), "from": ["a", "b"], "to": ["c", "d"]}
    found = gathered(regions=regions | {"table": beds, "table_id": ["st", "co"]}, networks={"n": links})
    assert found.regions.ids == ("01001", "01003", "02001")
    assert found.regions.column("beds", "").tolist() == [1, 2, 3]
    assert (found.networks["n"].source.tolist(), found.networks["n"].target.tolist()) == ([2], [1])
    with pytest.raises(InputError, match=r'id = \["STATE", "COUNTY"\]'):
        gathered(regions=regions | {"id": "COUNTY"})


def test_joined_ids_that_lost_their_zeros(gathered, write):
    with pytest.raises(InputError, match='both give "111"'):
        gathered(regions={"file": write("r.csv", "a,b\n1,11\n11,1"), "id": ["a", "b"]})
    found = gathered(regions={"file": write("r.csv", "a,b\n1,101\n1,3"), "id": ["a", "b"]})
    assert "leading zeros" in found.files.warnings[0]


def test_rows_of_one_region_are_added_up(gathered, write):
    rows = [f"{r},{age},{7 + i},2020,{10 * i + age},{50 + i}" for i, r in enumerate("abcd") for age in (1, 2)]
    file = write("r.csv", "id,age,code,year,people,area\n" + "\n".join(rows))
    joined = {"file": write("m.csv", "id\nd\nc\nb\na"), "table": file}
    for keys, order in (({"file": file}, 1), (joined, -1)):
        found = gathered(regions=keys | {"repeats": "sum"})
        assert found.regions.column("people", "").tolist() == [3, 23, 43, 63][::order]
        assert found.regions.column("code", "").tolist() == [7, 8, 9, 10][::order]
        assert not found.files.warnings
        with pytest.raises(InputError, match="may be their figure repeated"):
            found.regions.column("area", "")
        with pytest.raises(InputError, match=r'where.age = "1".*repeats = "sum"'):
            gathered(regions=keys)


def test_years_are_not_added_up_unremarked(gathered, write, tmp_path):
    file = write("r.csv", "id,Year,population\na,2020,5\nb,2020,6\na,2021,7\nb,2021,8")
    assert 'where.Year = "2021"' in gathered(regions={"file": file, "repeats": "sum"}).files.warnings[0]
    with pytest.raises(InputError, match='--where "Year=2021"'):
        draft(tmp_path / "r.csv", tmp_path / "s.toml", Choices(id="id"))
    assert draft(tmp_path / "r.csv", tmp_path / "s.toml", Choices(where=["Year=2021"]))["people"] == 15
    assert epiplan.check(epiplan.load(tmp_path / "s.toml"))["people"] == 15


def test_links_are_chosen_skipped_and_added(gathered, write):
    rows = "from,to,mode,year,n\nr1c1,r1c2,bus,1,3\nr1c1,r1c2,car,1,4\nr1c2,sea,car,1,9\nr1c2,r1c1,car,2,5"
    keys = {"file": write("l.csv", rows), "where": {"year": 1}, "others": "skip", "repeats": "sum"}
    for more, weight in (({"weight": "n"}, 7), ({}, 2)):
        found = gathered(regions={"grid": [1, 2]}, networks={"n": keys | more})
        assert found.networks["n"].weight.tolist() == [weight]
        assert '1 of 3 rows, as the scenario has no such region: "sea"' in found.files.warnings[0]
    matrix = write("m.csv", "mode,,r1c1,r1c2,sea\nbus,r1c1,0,1,1\nbus,r1c2,2,0,1\ncar,r1c1,0,4,1\ncar,r1c2,8,0,1")
    for more, weights in (({"repeats": "sum"}, [5, 10]), ({"where": {"mode": "car"}}, [4, 8])):
        found = gathered(regions={"grid": [1, 2]}, networks={"n": {"file": matrix, "others": "skip"} | more})
        assert found.networks["n"].weight.tolist() == weights


NAMES = ["0-19", "20-64", "65+"]
MATRIX = [[1, 1, 3], [4, 5, 6], [7, 8, 9.5]]


@pytest.mark.parametrize(
    "rows",
    [
        "1,1,3\n4,5,6\n7,8,9.5",
        "1;1;3\n4;5;6\n7;8;9,5",
        "0-19,20-64,65+\n1,1,3\n4,5,6\n7,8,9.5",
        "0-19,1,1,3\n20-64,4,5,6\n65+,7,8,9.5",
        "V1,V2,V3\n1,1,3\n4,5,6\n7,8,9.5",
        '"","X1","X2","X3"\n"1",1,1,3\n"2",4,5,6\n"3",7,8,9.5',
        ",0,1,2\n0,1,1,3\n1,4,5,6\n2,7,8,9.5",
        'age,"[0,20)","[20,65)",65+\n65+,7,8,9.5\n"[0,20)",1,1,3\n"[20,65)",4,5,6',
    ],
)
def test_contacts_with_any_labels_or_none(gathered, write, rows):
    found = gathered(groups={"names": NAMES, "contacts": write("c.csv", rows)})
    np.testing.assert_equal(found.matrices["contacts"], MATRIX)
    assert not found.files.warnings


def test_contacts_from_a_bare_frame_or_in_another_order(gathered, write):
    np.testing.assert_equal(
        gathered(groups={"names": NAMES, "contacts": pd.DataFrame(MATRIX)}).matrices["contacts"], MATRIX
    )
    found = gathered(groups={"names": NAMES, "contacts": write("c.csv", "65+,0-19,20-64\n9.5,7,8\n3,1,1\n6,4,5")})
    np.testing.assert_equal(found.matrices["contacts"], MATRIX)
    assert "one side only" in found.files.warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        "1,1,3\n4,5,6",
        "2,1,3\n4,5,6\n7,8,9\n1,2,3",
        "0-19,20-64,65+\n1,1,3\n4,5,6",
        "0,1,2\n1,1,3\n4,5,6",
        "young,adult,old\n1,1,3\n4,5,6\n7,8,9",
        "1,1,3,4\n4,5,6,4\n7,8,9,4",
        "0-9,10-19,20-64,65+\n1,1,3,4\n4,5,6,4\n7,8,9,4\n1,1,1,1",
    ],
)
def test_contacts_of_another_size_are_refused(gathered, write, rows):
    with pytest.raises(InputError, match=r"c\.csv"):
        gathered(groups={"names": NAMES, "contacts": write("c.csv", rows)})


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        ("id,pop\n#adm1+code,#population\na,5", ["id", "pop"]),
        ("GEO_ID,P1\nGeography,!!Total:\na,5", ["GEO_ID", "P1"]),
        ("id,area\n,km2\na,5", ["id", "area"]),
        ("id,Population,\n,Men,Total\na,2,5", ["id", "Men", "Total"]),
        ("id,Population,,Area\n,2010,2020,\na,2,3,5", ["id", "2010", "2020", "Area"]),
        (",Beds,,Staff,\nid,Free,All,Free,Any\na,1,2,3,5", ["id", "Beds, Free", "All", "Staff, Free", "Any"]),
        ("Census,2020\nid,x,pop\na,1,5", ["id", "x", "pop"]),
    ],
)
@pytest.mark.parametrize("expect", [(), ("id",)])
def test_headers_of_two_rows(table, rows, columns, expect):
    found = table(rows, expect)
    assert found.columns == columns
    assert (found.text(columns[0]), found.numbers(columns[-1]).tolist()) == (["a"], [5])


@pytest.mark.parametrize("rows", ["id,pop\nb,unknown\na,5", "id,pop\n,7\na,5", "id\n#b\n#a", "id,note,\n,x,3\na,y,5"])
def test_a_row_of_data_is_not_taken_for_a_header(table, rows):
    assert len(table(rows)) == 2


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_init_finds_the_sheet_and_the_columns_of_humanitarian_tables(tmp_path, geojson):
    head = ["ADM0_EN", "ADM1_EN", "ADM1_PCODE"]
    file = workbook(
        tmp_path / "ps.xlsx",
        about=[["Item", "Value"], ["Year", 2022], ["Source", "x"]],
        adm0=[["ADM0_EN", "ADM0_PCODE", "T_TL"], ["X", "XX", 61]],
        adm1=[[*head, "F_TL", "T_TL"], ["X", "North", "XX1", 9, 21], ["X", "South", "XX2", 9, 40]],
        adm2=[
            [*head, "ADM2_EN", "ADM2_PCODE", "T_TL"],
            *(["X", "North", "XX1", n, f"XX1{n}", p] for n, p in (("a", 9), ("b", 12))),
            ["X", "South", "XX2", "c", "XX2c", 40],
        ],
    )
    with pytest.raises(InputError, match=r'several sheets, adm1, adm2.*--sheet "adm1"'):
        draft(file, tmp_path / "s.toml", Choices())
    said = draft(file, tmp_path / "s.toml", Choices(sheet="adm2"))
    assert said["columns"] | {"people": said["people"]} == {
        **{"id": "ADM2_PCODE", "name": "ADM2_EN", "table_id": None, "sheet": "adm2", "population": "T_TL"},
        "people": 61,
    }
    shapes = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
    geojson(shapes, id=[0, 1], ADM1_PCODE=["XX1", "XX2"])
    said = draft(tmp_path / "map.geojson", tmp_path / "t.toml", Choices(table=file))
    assert (said["columns"]["sheet"], said["people"]) == ("adm1", 61)


def test_init_knows_gadm_and_joins_two_columns(tmp_path, write):
    rows = "GID_1,NAME_1,ISO_1,GID_2,NAME_2,VARNAME_2,pop\n"
    rows += "X.1_1,N,XX-NORTH1,X.1.1_1,a,c,5\nX.2_1,S,XX-SOUTH1,X.2.1_1,b,d,6"
    write("g.csv", rows)
    chosen = draft(tmp_path / "g.csv", tmp_path / "s.toml", Choices())["columns"]
    assert (chosen["id"], chosen["name"]) == ("GID_2", "NAME_2")
    write("m.csv", "GEOID\n01001\n01003\n02001")
    write("p.csv", COUNTIES.replace("people", "POPESTIMATE2020"))
    said = draft(tmp_path / "m.csv", tmp_path / "t.toml", Choices(table=tmp_path / "p.csv"))
    assert (said["columns"]["table_id"], said["people"]) == (["STATE", "COUNTY"], 70)
    assert draft(tmp_path / "p.csv", tmp_path / "u.toml", Choices(id="STATE+COUNTY"))["regions"] == 3


DAILY = "dateRep,day,cases,geoId,popData2019\n16/03/2020,16,5,NA,25\n15/03/2020,15,2,NA,25\n"
DAILY += "16/03/2020,16,1,ZA,580\n15/03/2020,15,3,ZA,580"


def test_a_population_repeated_at_each_date(gathered, write, files, tmp_path):
    regions = {"file": write("r.csv", DAILY), "id": "geoId"}
    with pytest.raises(InputError, match=r'where\.dateRep = "16/03/2020"'):
        gathered(regions=regions)
    drafted = choose_columns(tmp_path / "r.csv", Choices(id="geoId"), files).keys
    for keys in (regions | {"repeats": "sum"}, regions | {"where": {"dateRep": "16/03/2020"}}, drafted):
        assert gathered(regions=keys).regions.column("popData2019", "").tolist() == [25, 580]
    assert gathered(regions=regions | {"repeats": "sum"}).regions.column("cases", "").tolist() == [7, 4]
    assert "several times" in gathered(regions=regions | {"dissolve": {"sum": ["popData2019"]}}).files.warnings[0]
    parts = write("p.csv", "id,date,population\na,2020-01-01,10\na,2021-05-01,70")
    assert not gathered(regions={"file": parts, "repeats": "sum"}).files.warnings


def test_a_short_total_is_proven_by_other_columns(gathered, write, files, tmp_path):
    file = write("r.csv", "id,Male,Female,Total\nKENYA,330,363,693\nBo,110,121,231\nKono,220,242,462")
    assert "counted twice" in gathered(regions={"file": file}).files.warnings[0]
    assert "counted twice" in choose_columns(tmp_path / "r.csv", Choices(population="Male"), files).warnings[0]


def test_a_row_of_units_is_no_region(gathered, write):
    found = gathered(regions={"file": write("r.csv", "id,people,area\n-,-,km2\na,1,2\nb,3,4")})
    assert (found.regions.ids, found.regions.column("area", "").tolist()) == (("a", "b"), [2, 4])
    assert "row of units" in found.files.warnings[0]


def test_a_count_is_not_offered_for_where(gathered, write):
    with pytest.raises(InputError, match="repeats") as error:
        gathered(regions={"file": write("r.csv", "id,F_TL\na,600\na,1200\nb,600\nb,1200")})
    assert "where" not in str(error.value).partition("too.")[2]


def test_travellers_that_nothing_reads(gathered, write):
    def warnings(title, **sections):
        links = {"c": {"file": write("l.csv", f"from,to,{title}\na,b,500\nb,a,700")}}
        return gathered(regions={"file": write("r.csv", "id\na\nb")}, networks=links, **sections).files.warnings

    assert 'weight = "commuters"' in warnings("commuters")[0]
    assert not warnings("commuters", parameters={"away": "c(commuters)"})
    assert not warnings("distance")


def test_a_matrix_with_totals(gathered, write):
    regions, links = (
        {"file": write("r.csv", "id\na\nb")},
        {"file": write("l.csv", ",a,b,Total\na,0,5,5\nb,7,0,7\nTotal,7,5,12")},
    )
    with pytest.raises(InputError, match='others = "skip"'):
        gathered(regions=regions, networks={"c": links})
    assert gathered(regions=regions, networks={"c": links | {"others": "skip"}}).networks["c"].weight.tolist() == [5, 7]


PAIRS = "\nall,0 to 4,0 to 4,1\nall,0 to 4,5+,2\nall,5+,0 to 4,3\nall,5+,5+,4\nhome,5+,5+,9"


@pytest.mark.parametrize(
    ("content", "where", "matrix"),
    [
        ("place,age_contactor,age_cotactee,mean" + PAIRS, {"place": "all"}, [[1, 2], [3, 4]]),
        ("place,from,to,mean" + PAIRS.replace("0 to 4", "0-4"), {"place": "all"}, [[1, 2], [3, 4]]),
        ("from,to,mean\n0-4,0-4,1\n0-4,5+,2\n5+,0-4,3\n5+,5+,4", {}, [[1, 2], [3, 4]]),
        ("place,contact.age.group,age.group,contacts" + PAIRS, {"place": "all"}, [[1, 3], [2, 4]]),
        ('"","contact.age.group.[0,5)","contact.age.group.5+"\n"1",1,2\n"2",3,4', {}, [[1, 2], [3, 4]]),
        ('"","[0,5)","5+"\n"1",1,2\n"2",3,4', {}, [[1, 2], [3, 4]]),
    ],
)
def test_contacts_as_lists_and_from_r(gathered, write, content, where, matrix):
    contacts = {"file": write("c.csv", content), "where": where}
    assert gathered(groups={"names": ["0-4", "5+"], "contacts": contacts}).matrices["contacts"].tolist() == matrix


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("place,age1,age2,mean" + PAIRS, "do not say who has the contacts"),
        ("place,from,to,mean" + PAIRS.replace("5+", "5-9"), "only a part of a group"),
        ("from,to,mean\n0-4,0-4,1\n5+,5+,1", r"no row for 0-4 with 5\+"),
        ("0.1,0.1,0.1\n" * 3, "has 3 rows of 3 numbers"),
    ],
)
def test_contacts_that_cannot_be_read(gathered, write, content, complaint):
    with pytest.raises(InputError, match=complaint):
        gathered(groups={"names": ["0-4", "5+"], "contacts": write("c.csv", content)})
