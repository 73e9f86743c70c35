"""The options that read states and primary periods."""

import shlex

import pytest

from mmjax.cli.reading import Reading

LOG = "id,date,stage\na,2031-06-01,pup\nb,2031-06-02,X\na,2032-06-01,adult\nb,2032-06-03,U\n"


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    return tmp_path / "log.csv"


@pytest.mark.parametrize("states", ["--states auto", "--states pup,U,adult,old --unknown-state X"])
@pytest.mark.parametrize("periods", ["auto", "year", "30"])
def test_check_says_how_to_read_its_rows_back(mmjax, log, states, periods):
    rows, options = log.with_name("rows.csv"), f"--occasion-length 1 --primary-periods {periods} {states}"
    status, first, err = mmjax("check", log, *options.split(), "--csv", rows, "--json")
    assert status == 0 and first["data"]["primaries"] == 2 and first["columns"]["stage"] == "state"
    added = shlex.split(err.split("When you read it, add ")[1].splitlines()[0])
    assert mmjax("check", rows, *added, "--json")[1]["data"] == first["data"]


def test_a_family_implies_its_reading(log):
    assert Reading(occasion_length="year").read([log], "multistate").states == ("adult", "pup", "X")
    assert Reading(occasion_length="1").read([log], "robust").intervals[[0, 2, 3]].tolist() == [0, 0, 0]
    plain = Reading(occasion_length="year").read([log], "cjs")
    assert not plain.states and plain.intervals.all()
