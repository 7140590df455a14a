"""The points of a GeoJSON file."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from itntn_env.data.options import FileOptions
from itntn_env.data.points import Points
from itntn_env.data.source import Source

_CHILDREN = {"FeatureCollection": "features", "GeometryCollection": "geometries"}
_NEXT_OBJECT = re.compile(r"[^\s\x1e\ufeff]")


def read_geojson_positions(source: Source, options: FileOptions) -> Points:
    """Every Point and MultiPoint. Features may also stand one after another, one a line."""
    with source.open() as file:
        text, end, documents = file.read(), 0, []
    try:
        while start := _NEXT_OBJECT.search(text, end):
            document, end = json.JSONDecoder().raw_decode(text, start.start())
            documents += document if isinstance(document, list) else [document]
        found = list(_positions(documents))
        pairs = np.array(
            [[float(at[0]), float(at[1])] for at in found if at and None not in at]
        ).reshape(-1, 2)
        crs = (documents[0].get("crs") or {}).get("properties", {}).get("name")
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is broken or cut off ({error.msg})", error.lineno) from None
    except (AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise source.error(
            "this is not GeoJSON, where each object has a known `type` and each point has "
            "`coordinates: [longitude, latitude]`; give that, or a CSV file"
        ) from None
    if not len(pairs):
        raise source.error("the file has no Point or MultiPoint; turn shapes into their centroids")
    if others := len(found) - len(pairs):
        source.notice(f"features skipped because they have no point: {others:,}")
    if crs and options.units != "metres":
        pairs = _to_degrees(source, pairs, crs)
    return Points.checked(source, options.units or "degrees", pairs, np.zeros(len(pairs)))


def _positions(objects: list[Any]) -> Iterator[list[Any] | None]:
    """The position of each point, and None for each other geometry."""
    for each in objects:
        kind = each and each["type"]
        if kind in _CHILDREN:
            yield from _positions(each[_CHILDREN[kind]])
        elif kind == "Feature":
            yield from _positions([each.get("geometry")])
        elif kind == "MultiPoint":
            yield from map(list.copy, each["coordinates"])
        elif kind == "Point":
            yield list.copy(each["coordinates"])
        elif not each or kind.removeprefix("Multi") in ("LineString", "Polygon"):
            yield None
        else:
            raise ValueError(kind)


def _to_degrees(source: Source, pairs: np.ndarray, crs: str) -> np.ndarray:
    """GeoJSON is in WGS 84, but mapping programs may name another coordinate system."""
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    except ProjError:
        raise source.error(f"the `crs` {crs!r} is unknown; save the file in WGS 84") from None
    return np.column_stack(transformer.transform(*pairs.T.tolist()))
