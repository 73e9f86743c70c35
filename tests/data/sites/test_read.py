from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mmjax as mm

HISTORIES = ["001", "010", "011", "100", "101", "110", "111"]
SITES = pd.DataFrame({"site": ["A", "B", "NA", "empty"], "woody": [0.1, 0.2, 0.3, 0.4]})
records = st.lists(
    st.tuples(st.sampled_from(["A", "B", "NA"]), st.sampled_from("12"), st.sampled_from(HISTORIES)),
    min_size=1,
    max_size=12,
)


def tally(data):
    found = Counter()
    for site, primary, codes, freq in zip(data.site, data.primary, data.codes, data.freq):
        found[data.sites[site], data.primaries[primary], "".join(map(str, codes))] += freq
    return found


@given(records)
def test_animals_and_counts_read_alike(tmp_path_factory, rows):
    animals, path = (
        pd.DataFrame(rows, columns=["site", "survey", "ch"]),
        tmp_path_factory.getbasetemp() / "sites.csv",
    )
    spread = animals[["site", "survey"]].assign(
        **{f"interval{j + 1}": animals["ch"].str[j] for j in range(3)}
    )
    long = animals.value_counts().reset_index()
    wide = pd.crosstab([animals["site"], animals["survey"]], animals["ch"]).reindex(
        columns=HISTORIES, fill_value=0
    )
    for table in (animals, spread, long, wide.reset_index()):
        table.to_csv(path, index=False)
        data = mm.read_sites(path, SITES, primaries=[1, 2])
        assert tally(data) == Counter(rows) and data.sites == tuple(SITES["site"])
    again = mm.read_sites(data.to_frame())
    assert tally(again) == tally(data) and again.covariates.equals(data.covariates)


def test_covariates_by_period_and_by_interval():
    captures = pd.DataFrame({"site": ["A", "B"], "visit": [1, 2], "ch": ["10", "11"]})
    sites = pd.DataFrame(
        {
            "site": ["A", "B"],
            **dict.fromkeys(["date.1", "date.2", "wind1", "wind2", "t.1.1", "t.2.2"], [1.5, 2.5]),
        }
    )
    data = mm.read_sites(captures, sites, interval_covariates=["wind"])
    assert (
        "date (by primary period), wind (by interval), t (by primary period and interval)" in data.describe()
    )


def test_a_blank_pass_is_no_survey():
    data = mm.read_sites(pd.DataFrame({"site": ["A", "B"], "pass1": [5, 0], "pass2": [np.nan, 2]}))
    assert data.protocol == "removal" and data.surveyed[:, 0].tolist() == [[True, False], [True, True]]
    assert "Blanks were read as no survey" in data.notices[0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"site": ["A", "C"], "ch": ["10", "11"]}, {}, "row 2: the site 'C' is not in the site table"),
        ({"site": ["A", ""], "ch": ["10", "11"]}, {}, "row 2: the site is blank"),
        ({"site": ["A"], "y1": [60], "y2": [55]}, {}, "give their protocol"),
        ({"site": ["A"], "ch": ["11"]}, {"protocol": "removal"}, "caught twice"),
        ({"site": ["A"], "ch": ["110"]}, {"protocol": "double"}, "2 observers, not 3"),
        ({"site": ["A", "A"], "ch": ["1.", "11"]}, {}, "differ in which intervals are blank"),
        ({"site": ["A"], "1": [1], "10": [2], "11": [0]}, {}, "eaten their leading zeros"),
        ({"site": ["A"], "01": [1], "10": [None], "11": [0]}, {}, "row 1, 10: the count is missing"),
        ({"site": ["A"], "pass1": [1.5], "pass2": [0]}, {}, "is not a count"),
    ],
)
def test_bad_input_is_named(columns, options, message):
    with pytest.raises(mm.InputError, match=message):
        mm.read_sites(pd.DataFrame(columns), SITES, **options)


def test_a_row_of_totals_is_not_a_site():
    animals = pd.DataFrame({"site": ["A"], "ch": ["101"]})
    with pytest.raises(mm.InputError, match="row 5.* totals"):
        mm.read_sites(animals, pd.concat([SITES, pd.DataFrame({"site": ["Total"], "woody": [1.0]})]))


def test_passes_out_of_order_get_a_notice():
    with pytest.warns(mm.DataNotice, match="'pass2' comes before 'pass1'"):
        mm.read_sites(pd.DataFrame({"site": ["A"], "pass2": [3], "pass1": [9]}))


def test_columns_guessed_to_be_counts_are_named():
    with pytest.warns(mm.DataNotice, match="read as the captures: first, second, depth"):
        mm.read_sites(pd.DataFrame({"site": ["A"], "first": 5, "second": 3, "depth": 20}), protocol="removal")


def test_a_frequency_under_another_name_and_a_second_species_are_doubted():
    frame = pd.DataFrame(
        {"site": list("AAB"), "ch": ["10", "11", "01"], "n": [4, 2, 3], "species": list("xxy")}
    )
    first, second = mm.read_sites(frame).doubts
    assert "--frequency-column n" in first and "--keep species=x" in second
    data = mm.read_sites(frame, frequency_column="n", keep={"species": "x"})
    assert data.freq.tolist() == [4, 2] and not data.doubts
    assert data.columns == {"site": "site", "ch": "captures", "n": "frequency", "species": "covariate"}
