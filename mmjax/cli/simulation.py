"""The commands that simulate."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import mmjax as mm
from mmjax.cli.modelling import Modelling
from mmjax.cli.options import (
    Family,
    Method,
    Output,
    Protocol,
    Repeated,
    Sampling,
    Units,
    assignments,
    count_or_file,
    numbers,
    words,
)
from mmjax.cli.printing import show, show_json, tell
from mmjax.errors import InputError
from mmjax.files import check_writable, replacing


@Parameter(name="*", group="Survey")
@dataclass
class Survey:
    occasions: Annotated[list[int], Parameter(negative="")]
    "The number of occasions. In a study, repeat it for several scenarios."
    set: Repeated = field(default_factory=list)
    "A true value: p=0.25, p=0.2,0.3,0.4 (by occasion) or p=Beta(2,6). In a study, a repeated name gives scenarios."
    data_type: Literal["single", "never", "sometimes", "always"] | None = None
    "By default single without delta, and otherwise as alpha implies."
    group: Repeated = field(default_factory=list)
    "NAME=LEVEL,LEVEL: a covariate that splits the population equally, such as sex=F,M."
    occasion_covariates: Path | None = None
    "A file with a header and one row an occasion."
    intervals: str | None = None
    "The times between occasions, such as 1,2,1. Within a primary period they are 0."
    unsurveyed: str | None = None
    "Occasions with no survey, such as 3,7."
    states: str | None = None
    "For multistate, their labels, such as A,B,C. By default those that --set names, or A and B."
    marks: str | None = None
    "Their names, such as left,right,fluke. With three or more, --set delta takes a value for each."
    sampled: Repeated = field(default_factory=list)
    "MARK=OCCASIONS: those on which a mark is sampled, such as genotype=3-6,9. By default all."
    sites: Repeated = field(default_factory=list)
    "The number of sites (100 by default), or their table. In a study, repeat it for several scenarios."
    primaries: int | None = None
    "The number of primary periods at each site."
    protocol: Protocol | None = None
    "How animals are counted at a site; capture by default."
    traps: Repeated = field(default_factory=list)
    "The stations' table, or their number on a square grid. In a study, repeat it for several scenarios."
    spacing: Annotated[list[float], Parameter(negative="", show_default=False)] = field(default_factory=list)
    "The distance between the stations of that grid. In a study, repeat it for several scenarios."
    cameras: Repeated = field(default_factory=list)
    "1 or 2 a station, or a file by occasion. With it animals have two flanks. In a study, repeat it for both."
    mask: Path | None = None
    "The habitat. By default, all the land around the stations."
    units: Units | None = None
    "Of the coordinates and of sigma; m by default."
    buffer: float | None = None
    "How far from a station a centre may lie. By default it follows sigma."
    cell_size: float | None = None
    "The side of the mask's cells; likewise."

    @classmethod
    def flags_for(cls, kind: str) -> Collection[str]:
        """Those that this kind of data takes, and some other does not."""
        return {
            "histories": "--data-type --group --intervals --unsurveyed --states --marks --sampled",
            "sites": "--sites --primaries --protocol",
            "detections": "--data-type --group --traps --spacing --cameras --mask --units --buffer --cell-size",
        }[kind].split()

    def grid(self) -> tuple[dict[str, Any], dict[str, list[Any]]]:
        """The values that are set once, and the lists of those that are set several times."""
        lists: dict[str, list[Any]] = {}
        for item in self.set:
            ((name, text),) = assignments([item], "--set").items()
            lists.setdefault(name, []).append(_true_value(text, f"--set {name}"))
        varied = {name: each for name, each in (self._sizes() | lists).items() if len(each) > 1}
        return {name: each[0] for name, each in lists.items()}, varied

    def keywords(self) -> dict[str, Any]:
        groups = {name: text.split(",") for name, text in assignments(self.group, "--group").items()}
        return {
            **{name: next(iter(each), None) for name, each in self._sizes().items()},
            **{name: getattr(self, name) for name in ("mask", "units", "buffer", "cell_size")},
            "data_type": self.data_type,
            "groups": groups or None,
            "occasion_covariates": self.occasion_covariates,
            "intervals": numbers(self.intervals, "--intervals"),
            "unsurveyed": numbers(self.unsurveyed, "--unsurveyed"),
            "states": words(self.states),
            "marks": words(self.marks),
            "sampled": assignments(self.sampled, "--sampled") or None,
            "primaries": self.primaries,
            "protocol": self.protocol,
        }

    def _sizes(self) -> dict[str, list[Any]]:
        """What a study may vary of the survey."""
        found = {name: list(map(count_or_file, getattr(self, name))) for name in ("sites", "traps")}
        cameras = list(map(count_or_file, self.cameras))
        return {"occasions": self.occasions, **found, "spacing": self.spacing, "cameras": cameras}


def _true_value(text: str, option: str) -> Any:
    if "(" in text:
        from mmjax.parameters.priors import parse_prior

        return parse_prior(text)
    values = [int(x) if x.is_integer() else x for x in numbers(text, option)]
    return values[0] if len(values) == 1 else values


def simulate(
    family: Family,
    /,
    *,
    survey: Survey,
    seed: int | None = None,
    method: Method = "mcmc",
    out: Path | None = None,
    out_traps: Path | None = None,
    out_mask: Path | None = None,
    modelling: Modelling | None = None,
    output: Output | None = None,
) -> None:
    """Simulate one data set, and print it as CSV.

    Args:
        seed: The same seed gives the same data.
        method: Whose coding any coefficients are in.
        out: A CSV file for the data.
        out_traps: One for the stations, which fit takes as --traps.
        out_mask: One for the mask, in which the true N lies.
    """
    from mmjax.export import csv_text
    from mmjax.sampling.settings import check_seed

    (values, varied), output, seed = survey.grid(), output or Output(), check_seed(seed)
    if varied:
        raise InputError(f"{next(iter(varied))} is given more than once. Give it once, or use study.")
    model = (modelling or Modelling()).model(family)
    found = mm.simulate(model, values, seed=seed, method=method, **survey.keywords())
    table = found.data.to_frame()
    files = [path for path in (out, output.csv) if path]
    if (out_traps or out_mask) and not isinstance(found.data, mm.Detections):
        raise InputError("These data have no places. Leave out --out-traps and --out-mask.")
    Output(overwrite=output.overwrite).check(*dict.fromkeys(files), out_traps, out_mask)
    for path in files:
        mm.write_csv(table, path, overwrite=output.overwrite)
    for name, place in (("traps", out_traps), ("mask", out_mask)):
        if place:
            mm.write_csv(getattr(found.data, name), place, overwrite=output.overwrite)
    if output.json:
        content = {"family": family, "data": found.data.overview(), "seed": seed, "truth": found.truth}
        content |= {"parameters": {name: {"truth": x} for name, x in found.truth.items()}, "warnings": []}
        histories = {"rows": table.to_dict("records"), "true_histories": found.true_histories}
        show_json(content | histories | {"animal": found.animal})
        return
    if not output.quiet:
        tell(f"Simulated with seed {seed}: {found.data.describe()}")
    if not files:
        print(csv_text(table), end="")


def study(
    family: Family,
    /,
    *,
    survey: Survey,
    datasets: int = 100,
    sides: Annotated[
        list[Literal["both", "left", "right", "combined"] | str] | None,
        Parameter(negative="", show_choices=False),
    ] = None,
    method: Annotated[list[Method] | None, Parameter(negative="")] = None,
    out: Path | None = None,
    plot: Path | None = None,
    scheduler: str | None = None,
    chunk_size: int | None = None,
    memory_mb: int = 1000,
    modelling: Modelling | None = None,
    sampling: Sampling | None = None,
    output: Output | None = None,
) -> None:
    """Simulate many data sets and fit them. The first formulas simulate; every combination is fitted.

    Args:
        datasets: How many to simulate in each scenario.
        sides: both (the default), left, right or combined; or named marks, as in left+fluke. Repeat it for several.
        method: mcmc (the default) or mle. Repeat it for both.
        out: A folder for the finished chunks. The same command goes on from them.
        plot: A PNG, SVG or PDF file for the plot of precision against design.
        scheduler: The address of a Dask scheduler.
        chunk_size: Data sets to a chunk.
        memory_mb: The working memory for the chunks in hand; on a cluster, for each worker.
    """
    from mmjax.parameters.labels import rate_of  # help must load no JAX

    (values, varied), output = survey.grid(), output or Output()
    models = (modelling or Modelling()).models(family)
    later = {name for model in models for name in model.formulas} - set(models[0].formulas)
    for name in sorted(later & set(map(rate_of, (*values, *varied)))):
        raise InputError(
            f"The first model simulates the data, and it has no {name}. Put one that has it first."
        )
    output.check()
    if plot:
        if plot.suffix.lower() not in (".png", ".svg", ".pdf"):
            raise InputError(f"--plot {plot}: end the name with .png, .svg or .pdf.")
        check_writable(plot, output.overwrite)
    result = mm.study(
        models[0],
        values,
        datasets=datasets,
        scenarios=varied or None,
        models=models,
        sides=sides or "both",
        method=method or "mcmc",
        out=out,
        client=scheduler,
        chunk_size=chunk_size,
        memory_mb=memory_mb,
        progress=not output.quiet,
        **survey.keywords(),
        **(sampling or Sampling()).keywords(),
    )
    show(result, output)
    if plot:
        with replacing(plot) as temporary:
            result.plot().savefig(temporary, format=plot.suffix[1:].lower(), dpi=150)
