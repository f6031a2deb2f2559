"""A pandas index as plain arrays, lists and text, so that a file depends on no version of pandas."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd

from fastgam.io.forms import Plain


def index_to_plain(index: pd.Index) -> Plain:
    """The index's entries, of which `kind` says how `index_from_plain` reads the others."""
    return {"names": [_label_to_plain(name) for name in index.names], **_values_to_plain(index)}


def index_from_plain(plain: Plain) -> pd.Index:
    index = _values_from_plain(plain)
    index.names = [_label_from_plain(name) for name in plain["names"]]
    return index


def _values_to_plain(index: pd.Index) -> Plain:
    if isinstance(index, pd.RangeIndex):
        return {"kind": "range", "ends": [index.start, index.stop, index.step]}
    if isinstance(index, pd.MultiIndex):
        index = index.remove_unused_levels()
        levels = [index_to_plain(level) for level in index.levels]
        return {"kind": "levels", "levels": levels, "codes": [np.array(codes) for codes in index.codes]}
    if isinstance(index, pd.CategoricalIndex):
        categories, codes = index_to_plain(index.categories), np.array(index.codes)
        return {"kind": "categories", "categories": categories, "codes": codes, "ordered": index.ordered}
    if isinstance(index, pd.IntervalIndex):
        left, right = index_to_plain(index.left), index_to_plain(index.right)
        return {"kind": "intervals", "left": left, "right": right, "closed": index.closed}
    if isinstance(index, pd.PeriodIndex):
        return {"kind": "periods", "starts": index.to_timestamp().to_numpy(), "period": index.freqstr}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        zone = getattr(index, "tz", None)
        times = (index if zone is None else index.tz_convert(None)).to_numpy()
        return {"kind": "times", "times": times, "zone": _zone_to_plain(zone), "frequency": index.freqstr}
    if index.dtype == np.dtype(np.int64):
        # The steps between row numbers compress to almost nothing, unlike the numbers themselves.
        return {"kind": "steps", "steps": np.diff(index.to_numpy(), prepend=0)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biuf":
        return {"kind": "numbers", "numbers": index.to_numpy()}
    return {"kind": "labels", "labels": list(map(_label_to_plain, index.tolist())), "type": str(index.dtype)}


def _values_from_plain(plain: Plain) -> pd.Index:
    match plain["kind"]:
        case "range":
            return pd.RangeIndex(*plain["ends"])
        case "levels":
            return pd.MultiIndex([index_from_plain(level) for level in plain["levels"]], plain["codes"])
        case "categories":
            categories = index_from_plain(plain["categories"])
            values = pd.Categorical.from_codes(plain["codes"], categories, plain["ordered"])
            return pd.CategoricalIndex(values)
        case "intervals":
            left, right = index_from_plain(plain["left"]), index_from_plain(plain["right"])
            return pd.IntervalIndex.from_arrays(left, right, plain["closed"])
        case "periods":
            return pd.DatetimeIndex(plain["starts"]).to_period(plain["period"])
        case "times":
            return _times_from_plain(plain)
        case "steps":
            return pd.Index(np.cumsum(plain["steps"]))
        case "numbers":
            return pd.Index(plain["numbers"])
        case "labels":
            return _labels_from_plain(plain)
    raise ValueError("the rows' labels are of no known kind")


def _times_from_plain(plain: Plain) -> pd.Index:
    index = pd.Index(plain["times"])
    if plain["zone"] is not None:
        index = index.tz_localize("UTC").tz_convert(_zone_from_plain(plain["zone"]))
    try:
        return type(index)(index, freq=plain["frequency"])
    except ValueError:  # a frequency that its name does not describe, such as one with holidays
        return index


def _labels_from_plain(plain: Plain) -> pd.Index:
    index = pd.Index(list(map(_label_from_plain, plain["labels"])), dtype=object, tupleize_cols=False)
    try:
        return index.astype(plain["type"])
    except (TypeError, ValueError, ImportError, NotImplementedError):  # a type that this pandas lacks
        return index


def _zone_to_plain(zone: datetime.tzinfo | None) -> str | float | None:
    """A time zone's name, or its fixed offset in seconds. Any other zone is stored as UTC."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    return (zone.utcoffset(None) or datetime.timedelta()).total_seconds()


def _zone_from_plain(plain: str | float) -> datetime.tzinfo:
    if not isinstance(plain, str):
        return datetime.timezone(datetime.timedelta(seconds=plain))
    try:
        return zoneinfo.ZoneInfo(plain)
    except zoneinfo.ZoneInfoNotFoundError:  # the moments are the same in any zone
        return datetime.UTC


def _label_to_plain(label: object) -> Plain:
    """A label of any other class than those below, such as a UUID, is stored as its text."""
    if label is None or label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, datetime.datetime):
        return {"time": label.isoformat()}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, tuple):
        return [_label_to_plain(part) for part in label]
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    return label if type(label) in (bool, int, float) else str(label)


def _label_from_plain(plain: Plain) -> object:
    match plain:
        case {"time": text}:
            return pd.Timestamp(text)
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case list():
            return tuple(map(_label_from_plain, plain))
    return plain
