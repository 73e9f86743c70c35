"""The options that say how a file is read."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Annotated, Any, Literal

from cyclopts import Parameter

import mmjax as mm
from mmjax.cli.options import (
    Flag,
    Protocol,
    Repeated,
    Units,
    assignments,
    count_or_file,
    flag_of,
    gathered,
    numbers,
    words,
)
from mmjax.errors import InputError
from mmjax.families.listing import FAMILIES

BySite = Parameter(group="Reading captures by site", negative="", show_default=False)
AtStations = Parameter(group="Reading detections at stations", negative="", show_default=False)
_SHARED = ("occasion_covariates", "sheet", "encoding", "keep", "drop", "accept")
_OF_LOGS = """known covariate group rule_out occasions both column merge_similar unidentified identified id_separator
    time_zone occasion_order side_label occasion_length start date_order separate_ids together_within one_side"""
# The options that each kind of data takes besides the shared ones.
_TAKES = {
    "histories": f"""{_OF_LOGS} data_type unsurveyed intervals first_time mark_groups pool blank_as_zero breaks
        states unknown_state primary_periods marks sampled""",
    "sites": "sites site_column primary_column frequency_column count_columns protocol primaries interval_covariate",
    "detections": f"{_OF_LOGS} traps mask cameras units crs buffer cell_size trap_column trap_sheet",
}
_WORDS = {
    "histories": "encounter histories",
    "sites": "captures by site",
    "detections": "detections at stations",
}


@Parameter(name="*", group="Reading")
@dataclass
class Reading:
    data_type: Literal["single", "never", "sometimes", "always"] | None = None
    "Are both marks seen at once? Inferred by default."
    marks: str | None = None
    "The names of up to six marks, such as left,right,fluke: in a log, or with one row for each ID and mark."
    sampled: Repeated = field(default_factory=list)
    "MARK=OCCASIONS for a mark that was not always sampled, such as genotype=3-6,9 or left=2019-03-01..2019-05-31."
    known: Repeated = field(default_factory=list)
    "ID of a row that is a whole animal. Repeat it, or use a column named known."
    covariate: Repeated = field(default_factory=list)
    "A column that is an individual covariate although it looks like codes."
    occasion_covariates: Path | None = None
    "A file with a header and one row an occasion."
    group: Repeated = field(default_factory=list)
    "A categorical column that splits the population. By default, one named sex or group."
    unsurveyed: str | None = None
    "Occasions with no survey, such as 3,7."
    intervals: str | None = None
    "The times between occasions, such as 1,2,1. Within a primary period they are 0."
    first_time: float | None = None
    "The label of the first occasion, such as a year."
    rule_out: Repeated = field(default_factory=list)
    "LEFT_ID,RIGHT_ID: a pair that is not one animal. With --marks, any two IDs, such as left:3,fluke:12."
    occasions: str | None = None
    "The occasions to use, such as 3-8; or for a log, how many there were."
    both: Literal["apart", "together"] | None = None
    "How both sides on one occasion were seen: the letter B, or a left and a right photograph on one date."
    sheet: Repeated = field(default_factory=list)
    "The sheet of a workbook, or the object in an R file. Repeat it to read several as one."
    encoding: str | None = None
    "Of a text file that is not Unicode, such as cp1250."
    mark_groups: str | None = None
    "The number of groups in a MARK file, or their names, such as Male,Female."
    column: Repeated = field(default_factory=list)
    "ROLE=NAME, such as id=Cat, frequency=n, occasion=Mar:Jul, unused=notes or side=none. check shows the roles."
    keep: Repeated = field(default_factory=list)
    "COLUMN=VALUE: use only such rows. Repeat it for more values."
    drop: Repeated = field(default_factory=list)
    "COLUMN=VALUE: leave out such rows."
    states: str | None = None
    "The labels of the states in their order, such as A,B,C; or auto. The family multistate implies auto."
    unknown_state: str | None = None
    "The label of a sighting whose state was not told; U by default."
    primary_periods: str | None = None
    "For a robust design: year, month, the longest gap in days within one, or auto. The family robust implies auto."
    pool: Flag = False
    "The codes are states or counts: read them as seen or not."
    blank_as_zero: Flag = False
    "A blank among the codes means not seen."
    merge_similar: Flag = False
    "Read as one the labels that differ only in case, spacing, accents, punctuation or leading zeros."
    accept: Repeated = field(default_factory=list)
    "The name of a doubt for which the reading is right as it is."
    unidentified: Repeated = field(default_factory=list)
    "For a log: an ID which means that the animal was not identified."
    identified: Repeated = field(default_factory=list)
    "For a log: an ID such as NA that does name an animal."
    id_separator: str | None = None
    "For a log: the mark between several IDs in one cell."
    time_zone: str | None = None
    "For a log with times in UTC: the zone whose days count, such as Australia/Sydney."
    occasion_order: str | None = None
    "For a log whose occasions are words: all of them in order, with commas between."
    side_label: Repeated = field(default_factory=list)
    "LABEL=SIDE for a log, such as port=left."
    occasion_length: str | None = None
    'For a log: a number of days, or such as "2 weeks", month or year.'
    breaks: str | None = None
    "For a log: the dates on which occasions start, and the day after the last, with commas between."
    start: str | None = None
    "For a log: the date on which the first occasion starts, its time of day (12:00 for noon to noon), or both."
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    "For a log whose dates leave it in doubt."
    separate_ids: Flag = False
    "The left and right catalogues of a log are numbered separately, but for IDs seen from both sides at once."
    together_within: float | None = None
    "For a log with times: a left and a right photograph within this many seconds are both at once. 60 by default."
    one_side: str | None = None
    "Use this side (left or right) or named mark alone, as maximum likelihood needs where sides are unmatched."
    sites: Annotated[Path | None, BySite] = None
    "The site table: one row for every site, with its covariates."
    site_column: Annotated[str | None, BySite] = None
    "By default one named site, plot or the like, or else the first. Several, as in a,b, name a site together."
    primary_column: Annotated[str | None, BySite] = None
    "By default one named primary, period, survey or visit."
    frequency_column: Annotated[str | None, BySite] = None
    "How many animals a row stands for. By default one named freq or count."
    count_columns: Annotated[str | None, BySite] = None
    "The columns of intervals or counts, with commas between."
    protocol: Annotated[Protocol | None, BySite] = None
    "capture by default; double and dependent are for two observers."
    primaries: Annotated[str | None, BySite] = None
    "The primary periods to use, such as 1,3."
    interval_covariate: Annotated[list[str], BySite] = field(default_factory=list)
    "A covariate whose columns x.1, x.2, ... count intervals, not primary periods."
    traps: Annotated[Path | None, AtStations] = None
    "The stations: a name, a place, and either the dates of deployment or the effort on each occasion."
    mask: Annotated[Path | None, AtStations] = None
    "The habitat: a shapefile, GeoJSON, a polygon's vertices, or cells with covariates. By default all land nearby."
    cameras: Annotated[str | None, AtStations] = None
    "1 or 2 at every station, or a file of those that worked on each occasion. By default a column cameras, or 1."
    units: Annotated[Units | None, AtStations] = None
    "Of the coordinates and of sigma; m by default."
    crs: Annotated[str | None, AtStations] = None
    "The stations' system of coordinates, such as EPSG:32617, where the habitat is in another."
    buffer: Annotated[float | None, AtStations] = None
    "How far from a station a centre may lie. By default it follows a first estimate of sigma."
    cell_size: Annotated[float | None, AtStations] = None
    "The side of the mask's cells; likewise."
    trap_column: Annotated[list[str], AtStations] = field(default_factory=list)
    "ROLE=NAME for the stations: trap, x, y, lon, lat, session, start, end or cameras."
    trap_sheet: Annotated[str | None, AtStations] = None
    "The stations' sheet in a workbook."

    def read(self, files: Sequence[Path], family: str | None = None) -> Any:
        """With no family, the options and then the file say which kind of data it holds."""
        file: Any = files[0] if len(files) == 1 else list(files)
        given = [
            each.name
            for each in fields(self)
            if (
                getattr(self, each.name)
                or each.name in ("buffer", "cell_size")
                and getattr(self, each.name) == 0
            )
            and each.name not in _SHARED
        ]
        implied = (_owner(name) for name in given if _owner(name) != "histories")
        kind = FAMILIES[family].reads if family else next(implied, "histories")
        for name in given:
            if name not in _TAKES[kind].split():
                owner = _owner(name)
                families = [card.name for card in FAMILIES.values() if card.reads == owner != "histories"]
                whose = "".join(f"; it is for the family {each}" for each in families)
                raise InputError(f"{flag_of(name)} does not apply to {_WORDS[kind]}{whose}. Leave it out.")
        if not family and not given:
            from mmjax.data.sites.roles import looks_like_sites
            from mmjax.data.tables.sources import gather

            first = gather(files[0], self.sheet, self.encoding)
            file, kind = first if len(files) == 1 else file, "sites" if looks_like_sites(first) else kind
        if kind == "histories":
            data = self._histories(file, family)
        else:
            data = self._sites(file) if kind == "sites" else self._detections(file)
        if not self.one_side:
            return data
        side = mm.one_sided(data, self.one_side)
        for notice in (each for each in side.notices if each not in data.notices):
            warnings.warn(notice, mm.DataNotice, stacklevel=1)
        return side

    @classmethod
    def flags_for(cls, kind: str) -> Collection[str]:
        """Those that this kind of data takes, and some other does not."""
        return {flag_of(name) for name in _TAKES[kind].split()}

    def _shared(self) -> dict[str, Any]:
        found = {name: getattr(self, name) for name in _SHARED}
        found["accept"] = [name for each in self.accept for name in words(each) or ()]
        return found | {"keep": gathered(self.keep, "--keep"), "drop": gathered(self.drop, "--drop")}

    def _sites(self, file: Any) -> Any:
        return mm.read_sites(
            file,
            self.sites,
            count_columns=words(self.count_columns) or (),
            primaries=words(self.primaries),
            interval_covariates=self.interval_covariate,
            **{
                name: getattr(self, name)
                for name in ("site_column", "primary_column", "frequency_column", "protocol")
            },
            **self._shared(),
        )

    def _histories(self, file: Any, family: str | None) -> Any:
        groups = self.mark_groups
        states = self.states or ("auto" if family == "multistate" and not self.pool else None)
        periods: Any = self.primary_periods or ("auto" if family == "robust" else None)
        if periods and re.fullmatch(r"\d{1,9}(\.\d+)?", periods):
            periods = float(periods)
        return mm.read_histories(
            file,
            data_type=self.data_type,
            unsurveyed=numbers(self.unsurveyed, "--unsurveyed") or (),
            intervals=numbers(self.intervals, "--intervals"),
            first_time=self.first_time,
            mark_groups=int(groups) if groups and groups.isdecimal() else words(groups),
            breaks=words(self.breaks),
            states=states == "auto" or words(states),
            unknown_state=self.unknown_state,
            primary_periods=periods == "auto" or periods,
            marks=words(self.marks),
            sampled=gathered(self.sampled, "--sampled"),
            pool=self.pool,
            blank_as_zero=self.blank_as_zero,
            **self._of_logs(),
        )

    def _detections(self, file: Any) -> Any:
        return mm.read_detections(
            file,
            self.traps,
            cameras=count_or_file(self.cameras),
            trap_columns=assignments(self.trap_column, "--trap-column"),
            **{
                name: getattr(self, name)
                for name in ("mask", "units", "crs", "buffer", "cell_size", "trap_sheet")
            },
            **self._of_logs(),
        )

    def _of_logs(self) -> dict[str, Any]:
        span = numbers(self.occasions and re.sub(r"(?<=\d)[-:]", ",", self.occasions), "--occasions")
        same = "both occasion_length start date_order separate_ids together_within id_separator merge_similar time_zone"
        return {
            "known": self.known or None,
            "covariates": self.covariate,
            "groups": self.group or None,
            "ruled_out": [tuple(words(pair) or ()) for pair in self.rule_out],
            "occasions": span[0] if span and len(span) == 1 else span,
            "columns": gathered(self.column, "--column"),
            "side_labels": assignments(self.side_label, "--side-label") or None,
            "unidentified": self.unidentified or None,
            "identified": self.identified or None,
            "occasion_order": words(self.occasion_order),
            **{name: getattr(self, name) for name in same.split()},
            **self._shared(),
        }


def _owner(option: str) -> str:
    """The first kind of data that takes it."""
    return next(kind for kind, options in _TAKES.items() if option in options.split())
