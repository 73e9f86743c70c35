"""The commands. Each imports what it needs when it runs, so that help comes at once."""

import json
import os
import sys
import warnings
from pathlib import Path
from typing import Any

from cyclopts import App, CycloptsError

import mmjax as mm
from mmjax.cli import simulation
from mmjax.cli.options import Family, Modelling, Output, Reading, Sampling, numbers
from mmjax.cli.printing import show, tell

app = App(
    name="mmjax",
    help="Capture-recapture from left and right histories that cannot be matched.",
    version=mm.__version__,
    result_action="return_value",
)


@app.command
def demo(*, sampling: Sampling | None = None, output: Output | None = None) -> None:
    """Estimate abundance from simulated left and right histories."""
    sampling, output = sampling or Sampling(), output or Output()
    truth = {"N": 50, "p": 0.25, "delta_1": 0.4, "delta_2": 0.4}
    data = mm.simulate(mm.Closed(), truth, occasions=8, seed=1).data
    tell(
        "Simulated: N = 50 animals, 8 occasions, p = 0.25, delta_1 = delta_2 = 0.4; sides cannot be matched."
    )
    options: dict[str, Any] = sampling.keywords() | {"seed": 1 if sampling.seed is None else sampling.seed}
    show(mm.fit(mm.Closed(), data, **options, progress=not output.quiet), output)


@app.command
def check(file: Path, /, *, reading: Reading | None = None, output: Output | None = None) -> None:
    """Say what is read from a file, with any notices."""
    data = (reading or Reading()).read(file)
    if output and output.json:
        print(
            json.dumps({"data": data.overview(), "notices": data.notices, "warnings": data.notices}, indent=2)
        )
    else:
        print(data.describe())


@app.command
def fit(
    family: Family,
    file: Path,
    /,
    *,
    modelling: Modelling | None = None,
    reading: Reading | None = None,
    sampling: Sampling | None = None,
    output: Output | None = None,
) -> None:
    """Fit one model to the histories in a file."""
    output = output or Output()
    data = (reading or Reading()).read(file)
    model = (modelling or Modelling()).model(family)
    show(mm.fit(model, data, **(sampling or Sampling()).keywords(), progress=not output.quiet), output)


@app.command
def compare(
    family: Family,
    file: Path,
    /,
    *,
    model_prior: str | None = None,
    modelling: Modelling | None = None,
    reading: Reading | None = None,
    sampling: Sampling | None = None,
    output: Output | None = None,
) -> None:
    """Fit and weigh a set of models. A repeated formula option gives every combination.

    Args:
        model_prior: The prior probabilities of the models, with commas between. Equal by default.
    """
    output, prior = output or Output(), numbers(model_prior, "--model-prior")
    data = (reading or Reading()).read(file)
    models, options = (modelling or Modelling()).models(family), (sampling or Sampling()).keywords()
    show(mm.compare(models, data, prior=prior, **options, progress=not output.quiet), output)


app.command(simulation.simulate)
app.command(simulation.study)


def _show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    tell(f"{'Notice' if issubclass(category, mm.DataNotice) else 'Warning'}: {message}")


def run(arguments: list[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        for category in (mm.DataNotice, mm.FitWarning):
            warnings.simplefilter("always", category)
        try:
            app(arguments, exit_on_error=False, print_error=False)
        except (mm.InputError, CycloptsError) as error:
            tell(f"Error: {error}")
            return 2
        except KeyboardInterrupt:
            tell("Interrupted.")
            return 130
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 141
    return 0


def main() -> None:
    sys.exit(run())
