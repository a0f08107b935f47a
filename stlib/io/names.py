"""What people call the columns of a table, and the months."""

import re
import unicodedata

_BRACKETS = re.compile(r"[(\[（]([^)\]）]*)[)\]）]")

# Names as `key` gives them. Where a table has several for one role, the earliest here counts.
ROLES = {
    "date": "date datetime dateheure localdate obsdate timestamp validtime datum fecha dates "
    "yearmonth yyyymm yyyymmdd period time",
    "year": "year yr yyyy years annee jahr ano anno",
    "month": "month mon mo mois monat mes mese mm",
    "day": "day dy dd jour tag dia giorno",
    "hour": "hour hr hh time heure",
    "station": "stationid climateid idclimatologique climateidentifier identificationclimat "
    "identificateurclimatologique stationcode stationnumber stationno siteid stnid staid gaugeid "
    "ghcnid station site stn gauge id code location stationname sitename name city",
    "name": "stationname nomdelastation sitename name nom",
    "lat": "lat latitude latdeg latn stationlatitude breite latitud",
    "lon": "lon longitude long lng londeg lone stationlongitude lange longitud",
    "elevation": "elevation elev elevm elevationm altitude alt",
    "variable": "variable element parameter datatype",
    "units": "units unit",
}
PLACE = ("name", "lat", "lon", "elevation")

QUANTITY = re.compile(
    r"(value|t(avg|max|min|mean|emp)|(max|min|mean|air)temp|pr(cp|ecip)|rain(fall)?|snow(fall)?"
    r"|wind(speed)?|pressure|humidity)(erature|itation)?(c|f|k|degc|mm|cm|in|ms|hpa|max|min|mean)?"
)

_MONTH_NAMES = (
    "january janvier januar enero janv ene",
    "february fevrier februar febrero fevr fev",
    "march mars marz marzo mrz",
    "april avril abril avr abr",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio juil",
    "august aout agosto ago",
    "september septembre septiembre sept",
    "october octobre oktober octubre okt",
    "november novembre noviembre",
    "december decembre dezember diciembre dez dic",
)
MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in (names[:3], *names.split())
}


def key(name: str) -> str:
    """A name without case, accents, punctuation or brackets: "Année (UTC)" gives "annee"."""
    letters = unicodedata.normalize("NFKD", _BRACKETS.sub("", name)).casefold()
    return "".join(filter(str.isalnum, letters))


def split_units(name: str) -> tuple[str, str | None]:
    """A heading such as "Rain (mm)" as its name and its units."""
    match = _BRACKETS.search(name)
    return (_BRACKETS.sub("", name).strip(), match[1].strip()) if match else (name, None)


def tidy_units(units: str) -> str:
    """The book's spelling of degrees Celsius; other units as they are."""
    return "degC" if key(units) in ("c", "oc", "degc", "celsius", "degreesc") else units
