"""The options that control a reading, and the doubts that lead to them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mmjax as mm

ROOT = Path(__file__).parents[3]
WEEKLY = {"occasion_length": "week"}


@pytest.fixture
def log():
    return pd.read_csv(ROOT / "tests" / "faults" / "reading" / "base_log.csv")


def by_id(data):
    return dict(zip(data.ids, data.codes.tolist()))


def weeks(log):
    return pd.factorize(log["date"])[0] + 1


def test_clean_files_raise_no_doubt(shared):
    states = ("geese.inp", "sooty.inp")
    whales = {
        "marks": ["left", "right", "fluke"],
        "occasion_length": "year",
        "sampled": {"fluke": "2027-2030"},
    }
    options = {"photographs": {"occasion_length": 7}, "whales": whales}
    paths = [*(shared / "data").iterdir(), *(ROOT / "examples").glob("*.csv")]
    for path in (path for path in paths if not path.name.startswith(("alfl", "READ", "plots", "captures"))):
        data = mm.read_histories(path, **options.get(path.stem, {}))
        assert len(data.doubts) == (path.name in states), path.name
    assert mm.read_histories(shared / "data" / "geese.inp", pool=True).freq.sum() == 21_435
    assert not mm.read_sites(shared / "data" / "alfl.csv", shared / "data" / "alflCovs.csv").doubts


def test_an_option_beats_a_guess_and_takes_a_role_away(log):
    log = log.assign(side="L", individual=np.arange(len(log)) % 20, sex="F", notes="none")
    guessed = mm.read_histories(log, **WEEKLY)
    assert guessed.columns["individual"] == "id" and "--column id=id" in guessed.doubts[0]
    roles = {"id": "id", "side": None, "unused": ["individual", "side"], "group": "none"}
    data = mm.read_histories(log, **WEEKLY, columns=roles)
    assert len(data.ids) == 29 and not data.doubts and not data.groups
    assert list(data.columns.values()) == ["id", "date", "unused", "unused", "covariate", "covariate"]
    counted = pd.DataFrame({"ch": ["10", "11"], "freq": [3, 4]})
    assert mm.read_histories(counted, columns={"frequency": None}).freq.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"id": "cat"}}, "no column 'cat'"),
        ({"columns": {"animal": "id"}}, "no role 'animal'"),
        ({"columns": {"id": "id", "side": "id"}}, "cannot be both"),
        ({"columns": {"frequency": "id"}}, "cannot apply"),
        ({"columns": ["id"]}, "must be a dict"),
        ({"covariates": ["mass"]}, "no column 'mass'"),
        ({"keep": {"id": "K99"}}, "no row has id = 'K99'"),
        ({"drop": {"species": "jaguar"}}, "no column 'species'"),
        ({"keep": {"id": "K01"}, "drop": {"id": "K01"}}, "No row is left"),
        ({"unidentified": ["nobody"]}, "no row has the ID 'nobody'"),
        ({"identified": ["NA"]}, "no row has the ID 'NA'"),
        ({"id_separator": ";"}, "no ID holds ';'"),
        ({"side_labels": {"port": "left"}}, "needs a column of sides"),
        ({"separate_ids": True}, "needs a column of sides"),
        ({"time_zone": "Europe/Oslo"}, "no time in the log says"),
        ({"occasion_order": ["a", "b"]}, "needs a column of occasions"),
        ({"pool": True}, "cannot apply"),
        ({"sheet": "2031"}, "for files"),
        ({"accept": ["everything"]}, "no doubt named"),
    ],
)
def test_an_option_that_matches_nothing_is_an_error(log, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.read_histories(log, **WEEKLY, **options)


def test_roles_are_found_under_names_in_no_list(log):
    expected = by_id(mm.read_histories(log, **WEEKLY))
    dated = pd.DataFrame({"Nr": np.arange(len(log)) + 1, "Luchs": log["id"], "Tag der Aufnahme": log["date"]})
    numbered = pd.DataFrame({"lince": log["id"], "muestreo": weeks(log)})
    for data in (mm.read_histories(dated, **WEEKLY), mm.read_histories(numbered)):
        assert by_id(data) == expected and not data.doubts


def test_a_log_needs_no_header(log, read):
    data = read(log.to_csv(header=False, index=False), **WEEKLY)
    assert by_id(data) == by_id(mm.read_histories(log, **WEEKLY))


def test_files_are_read_as_one(log, tmp_path):
    early, late = log[weeks(log) < 3], log[weeks(log) >= 3]
    early.to_csv(tmp_path / "a.csv", index=False)
    extra = pd.concat([late, pd.DataFrame({"id": ["K01"], "date": ["soon"]})])
    extra.rename(columns=str.upper).assign(boat="Ann")[["DATE", "boat", "ID"]].to_excel(
        tmp_path / "b.xlsx", index=False
    )
    data = mm.read_histories([tmp_path / "a.csv", str(tmp_path / "b.xlsx")], **WEEKLY)
    assert by_id(data) == by_id(mm.read_histories(log, **WEEKLY))
    assert data.set_aside == {"that lack a date": f"{tmp_path / 'b.xlsx'}: line {len(late) + 2}"}
    with pytest.raises(mm.InputError, match="table 2 has no column 'id'"):
        mm.read_histories([early, late.rename(columns={"id": "cat"})], **WEEKLY, columns={"id": "id"})


def test_occasions_that_start_afresh_are_doubted(log):
    log = pd.DataFrame({"id": log["id"], "occasion": weeks(log)})
    years = [log.assign(year=2030), log.assign(year=2031)]
    assert "--column occasion=year,occasion" in mm.read_histories(pd.concat(years)).doubts[0]
    assert "'file'" in mm.read_histories([log, log.copy()]).doubts[0]
    data = mm.read_histories(pd.concat(years), columns={"occasion": "year,occasion"})
    assert np.array_equal(data.codes, np.tile(mm.read_histories(log).codes, 2)) and not data.doubts


def test_catalogues_that_each_count_from_one_are_doubted(log):
    log["id"] = log["id"].str[1:].astype(int)
    both = pd.concat([log.assign(Gebiet="Nord"), log[log["id"] < 9].assign(Gebiet="Ost")])
    assert "start afresh" in mm.read_histories(both, **WEEKLY).doubts[0]
    assert len(mm.read_histories(both, **WEEKLY, columns={"id": ["Gebiet", "id"]}).ids) == 29 + 8
    shifts = log.assign(Gebiet=np.random.default_rng(1).choice(["Nord", "Ost"], len(log)))
    assert not mm.read_histories(shifts, **WEEKLY).doubts


@pytest.mark.parametrize("label", ["inconnu", "999", "K99"])
def test_an_id_in_nearly_every_year_is_doubted(label):
    rng = np.random.default_rng(1)
    rows = [(f"K{at:02}", year) for at in range(40) for year in rng.integers(2000, 2010) + np.arange(3)]
    log = pd.DataFrame(rows + [(label, year) for year in range(2000, 2011)], columns=["id", "year"])
    assert f"--unidentified {label}" in mm.read_histories(log).doubts[0]
    assert len(mm.read_histories(log, unidentified=label).ids) == 40
    assert not mm.read_histories(log, identified=[label]).doubts


@pytest.mark.parametrize("other", ["k07", "K 07", "K07.", "K7", "K-07", "Ḱ07"])
def test_ids_that_are_nearly_the_same_are_doubted(log, other):
    typed = log.copy()
    typed.loc[typed.index[typed["id"] == "K07"][-1], "id"] = other
    assert f"'K07' and {other!r}" in mm.read_histories(typed, **WEEKLY).doubts[0]
    assert by_id(mm.read_histories(typed, **WEEKLY, merge_similar=True)) == by_id(
        mm.read_histories(log, **WEEKLY)
    )


def test_a_cell_is_split_only_where_its_parts_are_ids(read):
    rings = read('id,occasion\n"R,G",1\n"G,B",1\n"R,G",2\n')
    assert rings.ids == ("R,G", "G,B") and "--id-separator" in rings.doubts[0]
    text = "id,occasion\nK1/K2,1\nK1,2\nK3,2\n"
    assert "--id-separator" in read(text).doubts[0]
    assert by_id(read(text, id_separator="/")) == {"K1": [1, 1], "K2": [1, 0], "K3": [0, 1]}
    assert not read(text, id_separator="").doubts


def test_every_animal_seen_every_time_is_doubted():
    log = pd.DataFrame([(f"K{a}", t, "oui" if (a + t) % 3 else "non") for a in range(5) for t in (1, 2, 3)])
    log.columns = ["id", "occasion", "vu"]
    assert "Every animal was seen on every occasion" in mm.read_histories(log[["id", "occasion"]]).doubts[0]
    assert "--keep vu=oui" in mm.read_histories(log).doubts[0]
    assert mm.read_histories(log, keep={"vu": "oui"}).codes.sum() == 10


def test_bad_rows_are_listed_together(log, read):
    lines = log.to_csv(index=False).split("\n")
    data = read(
        "\n".join([*lines[:3], "K01,31 Feb 2031", "K02,2031-03-03,late", "K03", "K04,?", *lines[3:]]),
        **WEEKLY,
    )
    assert by_id(data) == by_id(mm.read_histories(log, **WEEKLY))
    assert data.set_aside == {
        "with too many or too few values": "line 5, line 6",
        "that lack a date": "lines 4, 7",
    }


def test_comments_are_skipped_but_rows_that_begin_with_a_hash_are_not(read):
    data = read(
        "# lynx, 2031\n#,o1,o2\n#1,1,0\n# the second camera failed, alas\n#2,1,1\n/* to do,\nlater */\n"
    )
    assert by_id(data) == {"#1": [1, 0], "#2": [1, 1]}


@pytest.mark.parametrize(
    ("headings", "intervals"),
    [
        ("X2015,X2016,X2020", [1, 4]),
        ("2015-16,2016-17,2019-20", [1, 3]),
        ("Nov,Dec,Mar", [1, 3]),
        ("set1,set2,set3", [1, 1]),
        ("day1899,day1900,day1901", [1, 1]),
        ("Februar,März,Oktober", [1, 7]),
        ("01/2031,02/2031,09/2031", [1, 7]),
        ("Nov-19,Dec-19,Mar-20", [1, 3]),
        ("Jan 2031,Feb 2031,Jan 2032", [1, 11]),
        ("X20.01.2031,X27.01.2031,X17.02.2031", [1, 3]),
        ("2031-05-03,2032-05-20,2033-04-28", [1, 1]),
    ],
)
def test_dated_headings_in_many_forms(read, headings, intervals):
    data = read(f"id,{headings}\na,1,0,1\nb,0,1,1\n")
    assert data.intervals.tolist() == intervals and not data.doubts


def test_headings_in_two_orders_are_doubted(read):
    text = "id,1/1/2031,1/2/2031,2/6/2031\na,1,0,1\nb,0,1,1\n"
    assert "--date-order" in read(text).doubts[0]
    assert read(text, date_order="mdy").intervals.round(2).tolist() == [0.14, 5]


def test_occasions_in_words_are_ordered_or_doubted(read):
    text = "id,occasion\nK1,summer\nK1,spring\nK2,autumn\nK2,spring\n"
    assert "--occasion-order" in read(text).doubts[0]
    assert read(text, occasion_order=["spring", "summer", "autumn"]).codes.tolist() == [[1, 1, 0], [1, 0, 1]]
    assert read("id,occasion\nK1,night 3\nK1,night 1\nK2,night 2\n").codes.tolist() == [[1, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize(
    "times",
    [
        {"time": ["2105", "2105", "905"]},
        {"time": ["21.05.00", "21.05.30", "09.05.00"]},
        {"time": pd.to_timedelta(["21:05:00", "21:05:30", "09:05:00"])},
        {"Uhrzeit": ["21:05", "21:05", "9:05"]},
        {"taken": ["2031-03-03 21:05", "2031-03-03 21:05", "2031-03-04 09:05"]},
        {"hour": [21, 21, 9], "minute": [5, 5, 5]},
    ],
)
def test_times_of_day_in_many_forms_pair_the_sides(times):
    log = pd.DataFrame(
        {"id": "K1", "date": ["2031-03-03"] * 2 + ["2031-03-04"], "side": list("LRL"), **times}
    )
    assert mm.read_histories(log, occasion_length=1).codes.tolist() == [[4, 1]]


@pytest.mark.parametrize(
    ("text", "name", "kind"),
    [
        ("known fate group=1;\n48 1;\n47 2;\n", "a.inp", "known-fate"),
        ("recovery matrix group=1;\n10 13;\n58;\n231 649;\n", "a.inp", "dead recoveries"),
        (
            "ch,freq\n100000,90\n110000,9\n100100,7\n001000,80\n001100,8\n001001,5\n000010,70\n",
            "a.csv",
            "dead recov",
        ),
        ("Nest Survival Group = 1;\n1 9 9 0 1;\n", "a.inp", "nest survival"),
        (
            "nest,found,last,checked,fate\na,1,9,9,0\nb,2,5,9,1\nc,5,30,30,0\nd,4,4,8,1\n",
            "a.csv",
            "nest survival",
        ),
    ],
)
def test_data_that_are_not_modelled_are_named(read, text, name, kind):
    with pytest.raises(mm.InputError, match=kind):
        read(text, name)


def test_live_recaptures_are_not_taken_for_known_fates():
    """Small sets with low survival come closest to the pattern."""
    rng = np.random.default_rng(1)
    for _ in range(300):
        first = rng.integers(0, 3, (rng.integers(5, 25), 1)) * rng.integers(2)
        age = np.arange(4) - first
        seen = (age == 0) | (age > 0) & (age < rng.geometric(0.5, first.shape)) & (
            rng.random(age.shape) < 0.6
        )
        assert not any("even place" in doubt for doubt in mm.read_histories(seen.astype(int)).doubts)


@pytest.mark.parametrize(
    "text",
    [
        "ring_number,ch\n5012,1010\n5013,1100\n5027,0110\n5031,1001\n",
        "Number,ch\n100,1010\n113,1100\n126,0110\n139,1001\n",
        "ch,number_of_eggs\n1010,3\n1100,4\n0110,3\n1001,5\n",
    ],
)
def test_a_number_that_counts_no_animals_is_no_frequency(read, text):
    assert read(text).freq.tolist() == [1, 1, 1, 1]


def test_frequencies_that_are_not_plain_are_doubted_or_refused(read):
    text = "ch,n1,n2\n101,20,14\n011,9,30\n110,12,7\n100,40,33\n"
    assert "--column frequency=n1,n2" in read(text).doubts[0]
    assert read(text, columns={"frequency": "n1,n2"}).freq.sum() == 165
    with pytest.raises(mm.InputError, match="row 2.*not a count"):
        read("ch,n\n101,20\n011,\n110,12\n")
    like_totals = read("ch,freq\n1000,1\n1100,2\n1110,3\n0101,2\n0010,1\n")
    assert like_totals.freq.sum() == 9 and "equals the row's detections" in like_totals.doubts[0]


@pytest.mark.parametrize("name", ["Number of individuals", "animal", "seen"])
def test_a_column_that_only_sounds_like_a_role_takes_none(log, name):
    values = np.random.default_rng(1).choice([1, 2, 3] if name != "seen" else ["Y", "N"], len(log))
    assert by_id(mm.read_histories(log.assign(**{name: values}), **WEEKLY)) == by_id(
        mm.read_histories(log, **WEEKLY)
    )


@pytest.mark.parametrize("words", [(0, 1), ("nein", "ja"), ("", "x")])
def test_long_format_from_first_capture(log, words):
    whole = mm.read_histories(log, **WEEKLY)
    animal, week = np.nonzero(whole.codes.cumsum(axis=1))
    long = pd.DataFrame({"id": np.array(whole.ids)[animal], "week": week + 1})
    long["captura"] = np.array(words)[whole.codes[animal, week]]
    assert "'captura'" in mm.read_histories(long).doubts[0]
    assert by_id(mm.read_histories(long, keep={"captura": words[1]})) == by_id(whole)


def test_a_log_with_the_newest_first_does_not_run_backwards(read):
    data = read("id,occasion\nA,third\nB,third\nA,second\nC,first\n")
    assert by_id(data)["A"] == [0, 1, 1] and "--occasion-order first,second,third" in data.doubts[0]


def test_a_row_of_totals_is_refused_under_any_label():
    counts = np.random.default_rng(1).integers(0, 4, (8, 3))
    frame = pd.DataFrame([*counts, counts.sum(axis=0)], [*"abcdefgh", "Summe"], ["y1", "y2", "y3"])
    with pytest.raises(mm.InputError, match="row 9 is a row of totals"):
        mm.read_histories(frame, pool=True)


def test_a_rare_group_that_is_nearly_another_is_doubted():
    frame = pd.DataFrame({"ch": ["110", "011", "101"] * 2, "sex": ["Female"] * 4 + ["Male", "Femal"]})
    assert [doubt.count("'Femal'") for doubt in mm.read_histories(frame).doubts] == [1]


def test_a_mistyped_year_is_named(log):
    log.loc[20, "date"] = "3031-03-10"
    with pytest.raises(mm.InputError, match="3031-03-10 in row 21"):
        mm.read_histories(log, **WEEKLY)


def test_small_tables_that_happen_to_add_up_are_histories():
    assert len(mm.read_histories(np.vstack([np.eye(5), np.ones(5)])).ids) == 6
    alike = pd.DataFrame({"id": list("abcdef"), "before": [1, 1, 0, 1, 1, 1], "after": [1, 1, 0, 1, 1, 1]})
    assert mm.read_histories(alike).occasions == 2
