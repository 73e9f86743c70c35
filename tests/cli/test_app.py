import pytest

from mmjax.data.tables import sources

KEYS = {"mean", "sd", "median", "mode", "lower", "upper", "mcse", "ess_bulk", "ess_tail", "r_hat"}


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "cats.csv"
    path.write_text("id,o1,o2,o3\na,1,0,1\nb,0,2,2\nc,1,1,0\nd,0,0,2\ne,1,2,0\n")
    return path


def test_demo_finds_the_simulated_truth(mmjax):
    status, result, err = mmjax("demo", "--json")
    assert status == 0 and result["converged"] and "N = 50" in err and "Sampling" in err
    assert result["parameters"]["N"]["lower"] <= 50 <= result["parameters"]["N"]["upper"]
    assert all(set(row) >= KEYS for row in result["parameters"].values())
    assert set(result["seconds"]) == {"compile", "warmup", "sampling", "total"}


def test_cjs_points_to_lbjs_for_abundance(mmjax, file):
    status, _, err = mmjax("fit", "cjs", file, "--abundance", "~1")
    assert status == 2 and "Use lbjs" in err


def test_check(mmjax, file):
    assert mmjax("check", file, "--json")[1]["data"] == {
        "left": 2,
        "right": 2,
        "linked": 1,
        "occasions": 3,
        "type": "never",
    }
    assert "1 left, 2 right, 2 linked" in mmjax("check", file, "--known", "a")[1]


def test_fit_takes_formulas_and_priors(mmjax, file):
    status, out, err = mmjax(
        "fit", "closed", file, "--p", "~c", "--prior", "beta_p[c]=Normal(2, 0.001)", "--draws", 8, "--seed", 1
    )
    assert status == 0 and "NOT CONVERGED" in err and "NOT CONVERGED" in out
    (line,) = (line for line in out.splitlines() if line.startswith("beta_p[c]"))
    assert float(line.split()[1]) == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--p", "~rain"], "unknown term 'rain'"),
        (["--p", "~c", "--p", "~h"], "--p is given 2 times"),
        (["--prior", "beta_p=print(1)"], "not a distribution"),
        (["--prior", "beta_p=Normal(0, -1)"], "not a distribution"),
        (["--draws", "many"], "--draws"),
        (["--occasion-covariates", "absent.csv"], "absent.csv"),
    ],
)
def test_bad_input_exits_2_with_one_message(mmjax, file, options, message):
    status, out, err = mmjax("fit", "closed", file, *options)
    assert (status, out) == (2, "") and message in err and err.count("Error") == 1


def test_a_fit_is_saved_extended_and_reported(mmjax, file, tmp_path):
    saved, matches = tmp_path / "fit.nc", tmp_path / "matches.csv"
    command = ["fit", "closed", file, "--draws", 8, "--out", saved, "--matches", matches, "--json"]
    assert mmjax(*command)[1]["draws"] == 8 and len(matches.read_text().splitlines()) == 5
    before, (status, _, err) = saved.read_bytes(), mmjax(*command)
    assert status == 2 and "--overwrite" in err and saved.read_bytes() == before
    assert mmjax("extend", saved, "--out", saved, "--overwrite", "--json")[1]["draws"] == 16
    assert mmjax("report", saved)[0] == 0
    assert {path.name for path in tmp_path.iterdir()} == {"cats.csv", "fit.nc", "fit.html", "matches.csv"}


def test_simulated_sites_are_fitted_and_compared_by_maximum_likelihood(mmjax, tmp_path):
    file, truth = tmp_path / "sites.csv", ["--set", "abundance=5", "--set", "p=0.5"]
    assert (
        mmjax(
            "simulate", "sites", "--occasions", 3, *truth, "--protocol", "removal", "--seed", 1, "--out", file
        )[0]
        == 0
    )
    assert mmjax("check", file, "--json")[1]["data"]["sites"] == 100
    result = mmjax("fit", "sites", file, "--method", "mle", "--profile", "--json")[1]
    row = result["parameters"]["abundance"]
    assert result["aic"] == result["neg2loglik"] + 4 and abs(row["estimate"] - 5) < 4.5 * row["se"]
    assert row["profile_lower"] < row["estimate"] < row["profile_upper"]
    mixtures = ["--mixture", "poisson", "--mixture", "zero_inflated"]
    found = mmjax("compare", "sites", file, "--method", "mle", *mixtures, "--json")[1]
    assert (
        found["models"][0]["aic"] == pytest.approx(result["aic"]) and "abundance" not in found["parameters"]
    )
    assert sum(model["weight"] for model in found["models"]) == pytest.approx(1)


def test_check_opens_its_file_once(mmjax, file, monkeypatch):
    opened, read = [], sources.file_bytes
    monkeypatch.setattr(sources, "file_bytes", lambda path: opened.append(path) or read(path))
    assert mmjax("check", file)[0] == 0 and opened == [file]
