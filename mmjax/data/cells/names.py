"""What a column's name suggests. A name is only evidence: the values have their say as well."""

import re
import unicodedata
from functools import lru_cache

from mmjax.data.cells.table import key, stem

PLAIN, LIKELY, POSSIBLE, SILENT, OTHER = 3, 2, 1, 0, -1  # how much a name speaks for a role


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


CH_NAMES = _set("ch eh history histories capturehistory encounterhistory caphist enchist")
ID_NAMES = _set("id ids animal animalid individual individualid ind indid name label tag")
FREQ_NAMES = _set("freq frequency count")
SIDE_NAMES = _set("side flank")
SEX_NAMES = _set("sex gender")
GROUP_NAMES = SEX_NAMES | {"group"}
TRAIT_STEMS = GROUP_NAMES | SIDE_NAMES | _set("age weight mass length region td stage")
# What catalogues call their marks. These only serve to notice marks that were not asked for.
USUAL_MARKS = _set(
    """left right fluke flukes tail dorsal fin ventral belly chest throat head face front callosity saddle genotype
    genetic genetics dna biopsy hair scat"""
)

_ANIMAL = _set("animal individual indiv ind individu individuo catalog catalogue")
_MARK = _set("id ids tag tags ring band pit pittag chip microchip transponder eartag genotype name label")
NUMBERING = _set("id no nr num number code name")
_COUNTING = _set("freq frequency count n nb number num animals individuals effectif")
_SPECIES = _set("species art sp spp taxon taxa scientific scientificname binomial especie espece vernacular")
# Things that have labels and numbers of their own.
_THINGS = _SPECIES | _set(
    """site station trap camera cam detector observer photographer recorder photo image picture file filename folder
    directory record row index entry encounter observation obs sighting occurrence event deployment media location
    locality place plot grid area region transect colony boat vessel sex age stage group pod comment comments note
    notes remarks weight mass length size lat latitude lon long longitude x y quality survey session sample
    temp temperature depth elevation count easting northing"""
)
_TIMES = _set(
    "event visit period primary secondary survey sample night week round day time trip season month year t"
)
_NOT_WHEN = _set(
    "birth born dob hatch entered entry modified created upload uploaded classification end identified"
)

# For each role: the whole names that are plain, the words that make it likely, and those that make it possible.
_HINTS = {
    "date": (
        _set("date datetime timestamp sightingdate datetimeoriginal"),
        _set("date datetime timestamp"),
        _set("day"),
    ),
    "time": (_set("time timeofday clocktime localtime"), _set("time"), _set("hour")),
    "occasion": (_set("occasion occ"), _set("occasion occ session"), _TIMES | {"file"}),
    "year": (_set("year yr"), _set("year yr"), _set("")),
    "month": (_set("month mon"), _set("month"), _set("")),
    "day": (_set("day"), _set("day"), _set("")),
    "hour": (_set("hour hours hr"), _set("hour"), _set("")),
    "minute": (_set("minute minutes"), _set("minute minutes"), _set("")),
    "side": (SIDE_NAMES, SIDE_NAMES | {"viewpoint"}, _set("view type aspect mark")),
    "frequency": (
        FREQ_NAMES,
        _set(""),
        _set(""),
    ),
    "detected": (
        _set("detected detect detection det seen observed sighted present presence"),
        _set("detected detections seen sighted present"),
        _set("caught captured capture captures y obs count photos n"),
    ),
    "state": (
        _set("state states stratum strata"),
        _set("state states stratum strata stage status lifestage"),
        _set(""),
    ),
    "species": (_SPECIES, _SPECIES, _set("")),
}


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """ "Encounter.individualID" gives encounter, individual, id."""
    plain = "".join(each for each in unicodedata.normalize("NFKD", name) if not unicodedata.combining(each))
    return tuple(word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\dA-Z_]+", plain))


def hint(name: str, role: str) -> int:
    own = set(words(name))
    if role == "id":
        return _id_hint(name)
    plain, likely, possible = _HINTS[role]
    if key(name) in plain:
        return PLAIN
    if role == "frequency":
        return (
            LIKELY
            if own & _COUNTING and own <= _COUNTING | {"of", "no", "total", "animals", "individuals"}
            else SILENT
        )
    if role != "occasion" and own & _NOT_WHEN or role == "time" and own & {"duration", "elapsed", "delta"}:
        return OTHER
    if own & likely:
        return LIKELY
    return POSSIBLE if own & possible else OTHER if role == "occasion" and own & _THINGS else SILENT


def _id_hint(name: str) -> int:
    own = words(name)
    named = [word for word in own if word not in NUMBERING]
    if named and named[-1] in _ANIMAL and (set(named[:-1]) <= {"marked", "encounter"} or own[-1] == "id"):
        return PLAIN
    if key(name) in ("animalid", "individualid", "indid", "catalogid", "catid"):
        return PLAIN
    if set(own) & _THINGS or any(key(name) == f"{thing}id" for thing in _THINGS):
        return OTHER
    marked = own and (own[-1] in _MARK or named and named[-1] in _MARK)
    possible = key(name).endswith("id") or (named and named[-1] in _ANIMAL)
    return LIKELY if marked or key(name) in ID_NAMES else POSSIBLE if possible else SILENT


def is_trait(name: str) -> bool:
    return stem(name).lower() in TRAIT_STEMS


def is_heading(cell: str, first: bool) -> bool:
    """Whether a cell of the first row shows that row to be a header."""
    return key(cell) in CH_NAMES | FREQ_NAMES | TRAIT_STEMS | {"known", "occasion"} or (
        first and key(cell) in ID_NAMES
    )
