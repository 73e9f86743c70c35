"""Places as people write them, checked and brought onto one plane."""

import re
from typing import Any, NamedTuple

import numpy as np

from mmjax.data.cells.table import as_text, key
from mmjax.data.remarks import Remarks
from mmjax.data.traps.columns import Sheet
from mmjax.data.traps.survey import KILOMETRES, spacing_of
from mmjax.errors import InputError, listing

DEGREES = "EPSG:4326"
_WRAPPING = r"(?:utm|gps|coords?|coordinates?|decimal|wgs|dd|deg|degrees?|point|loc|m|km|\d+)*"
_PATTERNS = {
    "lon": "(?:lon|long|lng|longitude?)e?",
    "lat": "(?:lat|latitude?)n?",
    "x": "x|(?:utm|gps)e|east|eastings?",
    "y": "y|(?:utm|gps)n|north|northings?",
}
_DECIMALS = "Write places as plain numbers: metres, kilometres, or decimal degrees such as -84.25."
_DEGREES_APART = 0.2  # stations that would be closer than this many metres are in degrees
_LEAST_METRES = 3.0  # and closer than this, likelier in kilometres
_REMOTE = 30  # times the usual distance from the middle of the array
_POLAR = 66.0  # few surveys lie beyond, and many whose longitude was taken for their latitude
_MOST_STRETCH = 0.02  # of distances, by a projection


class Frame(NamedTuple):
    """The plane of the stations."""

    units: str
    crs: str  # "" if it is not known

    def from_crs(self, xy: np.ndarray, crs: Any) -> np.ndarray:
        import pyproj

        if not self.crs:
            if not pyproj.CRS(crs).is_projected:
                raise InputError(
                    "These places are in degrees, and the stations are on a plane that is not named. Name its "
                    "system with crs (--crs EPSG:32617), or place the stations by longitude and latitude "
                    "(--trap-column lon=NAME)."
                )
            metres = xy * pyproj.CRS(crs).axis_info[0].unit_conversion_factor
        else:
            moved = pyproj.Transformer.from_crs(crs, self.crs, always_xy=True).transform(*xy.T)
            metres = np.column_stack(moved) * pyproj.CRS(self.crs).axis_info[0].unit_conversion_factor
        if not np.isfinite(metres).all():
            raise InputError(
                "Some places cannot be put on the stations' plane. Check that x and y are not swapped."
            )
        return metres * 1e-3 / KILOMETRES[self.units]

    def to_degrees(self, xy: np.ndarray) -> np.ndarray:
        import pyproj

        own = xy * KILOMETRES[self.units] * 1e3 / pyproj.CRS(self.crs).axis_info[0].unit_conversion_factor
        return np.column_stack(
            pyproj.Transformer.from_crs(self.crs, DEGREES, always_xy=True).transform(*own.T)
        )


def take_points(sheet: Sheet) -> tuple[np.ndarray, bool]:
    """[row, 2]; and whether their columns are named longitude and latitude."""
    planar_first = [("x", "y"), ("lon", "lat")]
    for roles in planar_first[:: -1 if {"lon", "lat"} & set(sheet.chosen) else 1]:
        before, keys = dict(sheet.roles), [key(name) for name in sheet.names]
        found = [sheet.take(role, _named(role, keys)) for role in roles]
        if found[0] is not None and found[1] is not None:
            for role in _PATTERNS.keys() - {*roles, *sheet.chosen}:  # the same places again are no covariates
                sheet.take(role, _named(role, keys))
            xy = np.column_stack([sheet.numbers(at, _DECIMALS) for at in (found[0], found[1])])
            if roles[0] == "lon":
                _check_degrees(sheet, xy)
            return xy, roles[0] == "lon"
        sheet.roles = before
    raise InputError(
        f"No columns hold the places; they are {listing(sheet.names, 12)}. Name two of them x and y, or longitude and "
        "latitude; for the stations, --trap-column x=NAME does so too. In a workbook, check the sheet (--trap-sheet)."
    )


def _named(role: str, keys: list[str]) -> list[str]:
    """The shortest first, and never a numbered one such as x1."""
    found = [each for each in keys if re.fullmatch(f"{_WRAPPING}(?:{_PATTERNS[role]}){_WRAPPING}", each)]
    return sorted((each for each in found if not re.fullmatch(r"[xy]\d+", each)), key=len)


def _check_degrees(sheet: Sheet, xy: np.ndarray) -> None:
    for row in np.flatnonzero(~is_degrees(xy))[:1]:
        remedy = (
            "They seem to be swapped: exchange them."
            if is_degrees(xy[row, ::-1])
            else ("Give every place in degrees; or, if they are all on a plane, name the columns x and y.")
        )
        raise InputError(
            f"{sheet.table.place(row)}: longitude {xy[row, 0]:.10g} and latitude {xy[row, 1]:.10g} are no place on "
            f"the globe. {remedy}"
        )


def is_degrees(xy: np.ndarray) -> np.ndarray:
    return (xy[..., 0] >= -180) & (xy[..., 0] <= 360) & (np.abs(xy[..., 1]) <= 90)


def place_stations(
    sheet: Sheet, labels: np.ndarray, session: np.ndarray, units: str | None, crs: Any, remarks: Remarks
) -> tuple[np.ndarray, Frame]:
    if units not in (None, *KILOMETRES):
        raise InputError(f"units must be 'm' or 'km', not {units!r}.")
    (xy, named), system = take_points(sheet), read_system(crs)
    units = units if named else _heading_units(sheet, units)
    degrees = named or (system is not None and system.is_geographic)
    if not degrees and system is None and units is None and is_degrees(xy).all():
        degrees = 0 < spacing_of(xy, session) < _DEGREES_APART
        if degrees:
            remarks.doubt(
                "coordinates",
                "The stations' x and y were read as longitude and latitude. If they are kilometres, give --units km.",
            )
    if degrees:
        _check_degrees(sheet, xy)
        xy[:, 0] += (
            360 * np.round((np.median(xy[:, 0]) - xy[:, 0]) / 360) * (np.abs(np.abs(xy[:, 0]) - 180) < 10)
        )
    for each in np.unique(session):
        _check_strays(sheet, np.flatnonzero(session == each), xy, labels, remarks)
    if not degrees:
        _check_zones(sheet, session)
        return xy, _true_to_scale(_planar(xy, session, units, system, remarks), xy)
    lon, lat = np.median(xy, axis=0)
    if abs(lat) > _POLAR or (lat < -60 and abs(lon) < 60):
        remarks.doubt(
            "coordinates", f"The stations lie at latitude {lat:.4g}. Check that it is not their longitude."
        )
    zone = int((lon + 180) % 360 // 6) + 1
    planar = system is not None and system.is_projected
    frame = Frame(
        units or "m", system.to_string() if planar else f"EPSG:{(32600 if lat >= 0 else 32700) + zone}"
    )
    target = frame.crs if planar else f"UTM zone {zone}{'N' if lat >= 0 else 'S'} ({frame.crs})"
    remarks.note(
        f"The stations lie around {abs(lat):.2f}°{'SN'[bool(lat >= 0)]}, {abs(lon):.2f}°{'WE'[bool(lon >= 0)]}. "
        f"They were projected to {target}, in {frame.units}."
    )
    placed = frame.from_crs(xy, DEGREES if system is None or planar else system)
    return placed, _true_to_scale(frame, placed)


def _heading_units(sheet: Sheet, units: str | None) -> str | None:
    """Those of headings such as x_km."""
    for name in (sheet.names[at] for at, role in sheet.roles.items() if role in ("x", "y")):
        if found := re.search(r"[\W_](k?m)\W*$", name.lower()):
            if units not in (None, found[1]):
                raise InputError(f"The column {name!r} is in {found[1]}, not {units}. Correct either.")
            units = found[1]
    return units


def _check_zones(sheet: Sheet, session: np.ndarray) -> None:
    for at in (at for at in sheet.free() if key(sheet.names[at]) in ("zone", "utmzone")):
        zones = [re.match(r"\d*", as_text(cell))[0] for cell in sheet.table.columns[at]]  # type: ignore[index]
        for row, zone in enumerate(zones):
            first = zones[int(np.argmax(session == session[row]))]
            if (
                zone
                and first
                and zone != first
                and ("utm" in key(sheet.names[at]) or min(int(zone), int(first)) > 9)
            ):
                raise InputError(
                    f"{sheet.place(row, at)}: this station is in UTM zone {zone}, and others are in {first}. "
                    "Give them all in one zone, or as longitude and latitude. If these are no UTM zones, "
                    "rename the column."
                )


def _true_to_scale(frame: Frame, xy: np.ndarray) -> Frame:
    if not frame.crs:
        return frame
    import pyproj

    step = 0.1 / KILOMETRES[frame.units]  # 100 metres
    middle, *ends = frame.to_degrees(np.median(xy, axis=0) + np.array([(0, 0), (step, 0), (0, step)]))
    lengths = np.array([pyproj.Geod(ellps="WGS84").inv(*middle, *end)[2] for end in ends])
    if not np.abs(lengths / 100 - 1).max() < _MOST_STRETCH:
        raise InputError(
            f"In the system {frame.crs}, 100 m at the stations are "
            f"{lengths[np.abs(lengths - 100).argmax()]:.0f} m on the ground. Give a system that keeps "
            "distances, such as their UTM zone; or longitude and latitude, without crs."
        )
    return frame


def read_system(crs: Any) -> Any:
    if crs is None:
        return None
    import pyproj

    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs: {crs!r} is not a coordinate system. Name one such as EPSG:32617.") from None


def _planar(xy: np.ndarray, session: np.ndarray, units: str | None, system: Any, remarks: Remarks) -> Frame:
    if system is not None and not (system.is_projected and system.axis_info[0].unit_conversion_factor == 1):
        raise InputError(
            f"crs: {system.name} is not in metres. Give the places in metres, kilometres or degrees."
        )
    spacing = spacing_of(xy, session)
    if units is None and 0 < spacing < _LEAST_METRES:
        remarks.doubt(
            "coordinates",
            f"The stations were read as {spacing:.3g} metres apart. If their places are in kilometres, give "
            "--units km.",
        )
    elif units == "km" and (
        spacing > 100 or (spacing < 0.05 and is_degrees(xy).all() and np.abs(xy).min() > 5)
    ):
        other = (
            "metres, leave out --units"
            if spacing > 100
            else "degrees, name the columns longitude and latitude"
        )
        remarks.doubt(
            "coordinates", f"The stations were read as {spacing:.3g} km apart. If they are in {other}."
        )
    return Frame(units or "m", "" if system is None else system.to_string())


def _check_strays(
    sheet: Sheet, rows: np.ndarray, xy: np.ndarray, labels: np.ndarray, remarks: Remarks
) -> None:
    """A slip in a place puts its station far from the rest. Where one simple change brings it back, it is an error."""
    places = np.unique(xy[rows], axis=0)
    if len(places) < 4:
        return
    middle = np.quantile(places, 0.5, axis=0, method="lower")
    usual = np.quantile(np.sort(np.linalg.norm(places - middle, axis=1))[1:], 0.4)
    strays = rows[np.linalg.norm(xy[rows] - middle, axis=1) > _REMOTE * usual]
    for row in strays:
        own = xy[row]
        slips = {
            "Its two coordinates seem to be swapped: exchange them.": [own[::-1]],
            "A minus sign seems to be wrong: correct it.": [
                own * sign for sign in ((-1, 1), (1, -1), (-1, -1))
            ],
            "Metres and kilometres seem to be mixed: use one unit.": [own * 1e3, own / 1e3],
        }
        causes = [
            text for text, tries in slips.items() if np.linalg.norm(tries - middle, axis=1).min() < 5 * usual
        ]
        if is_degrees(own) != is_degrees(middle) and np.abs([own, middle]).max() > 1000:
            causes.append(
                "Degrees and coordinates on a plane seem to be mixed: give every station in one system."
            )
        # Around the origin of a local grid, any remote place comes near when it is divided.
        if causes and np.linalg.norm(middle) > 10 * usual:
            raise InputError(
                f"{sheet.table.place(row)}: station {labels[row]} is at ({own[0]:.10g}, {own[1]:.10g}), far from the "
                f"others around ({middle[0]:.10g}, {middle[1]:.10g}). {causes[0]}"
            )
    if 0 < len(strays) <= max(len(rows) / 10, 1):
        shown = listing(f"{labels[row]} ({sheet.table.place(row)})" for row in strays)
        remarks.doubt(
            "coordinates", f"These stations lie very far from the others: {shown}. Check their places."
        )
