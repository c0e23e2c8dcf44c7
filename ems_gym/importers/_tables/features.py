"""JSON: GeoJSON, the answers of ArcGIS and routing services, and plain lists of records."""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.files import read_all
from ems_gym.importers._tables.records import Records
from ems_gym.importers._tables.shapes import from_mapping
from ems_gym.importers._tables.table import Table, brief, squash
from ems_gym.importers._text import decode

MAX_JSON_BYTES = 512 * 2**20

_BETWEEN = re.compile(r"(?:[\s\x1e]|//.*)*")


def read_json(file: IO[bytes], path: Path) -> Table:
    """Read features or records, in a list or one on each line. Places go in ``geometry``."""
    text = decode(read_all(file, path, MAX_JSON_BYTES), str(path))
    features, records = Records(str(path), "feature"), Records(str(path), "record")
    crs, partial = None, False

    def gather(item: dict[str, Any]) -> Any:
        nonlocal crs, partial
        if "geometry" in item and _is_feature(item):
            properties = item.get("properties")
            record = properties if isinstance(properties, dict) else {}
            if "id" in item:
                record.setdefault("id", item["id"])
        elif isinstance(item.get("attributes"), dict):
            record = item["attributes"]
        else:
            if "crs" in item or "spatialReference" in item:
                crs = _declared_crs(item) or crs
            partial |= item.get("exceededTransferLimit") is True
            return item
        if "geometry" in item:
            record["geometry"] = from_mapping(item["geometry"])
        return features.add(record)

    decoder = json.JSONDecoder(object_hook=gather, parse_float=str, parse_int=str, strict=False)
    position = 0
    try:
        while (position := _skip(text, position)) < len(text):
            root, position = decoder.raw_decode(text, position)
            if isinstance(root, dict) and isinstance(root.get("durations"), list):
                return _grid(root["durations"], path)
            for record in () if len(features) else _plain_records(root, path):
                records.add(_flat(record))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is cut short or is not JSON ({error}); mend it") from None
    del text
    table = features.table(crs) if len(features) or not len(records) else records.table(None)
    if crs is None and len(features):
        table = replace(table, crs="OGC:CRS84")
    if partial:
        table.notes.append(
            Caveat(
                f"{path.name} is only one page of a longer answer (exceededTransferLimit), so "
                f"rows beyond its {len(table):,} are missing; download the whole layer."
            )
        )
    return table


def _grid(rows: list[Any], path: Path) -> Table:
    """Return the bare rows of times with which OSRM and other routing services answer."""
    grid = Records(str(path), "row")
    for row in rows:
        if not isinstance(row, list) or len(row) != len(rows[0]):
            raise InputError(f"{path}: its durations are not rows of one length; download it again")
        grid.add({f"(column {number})": cell for number, cell in enumerate(row, 1)})
    return replace(grid.table(None), headed=False)


def _skip(text: str, position: int) -> int:
    match = _BETWEEN.match(text, position)
    return match.end() if match else position


def _is_feature(item: dict[str, Any]) -> bool:
    kind = item.get("type")
    return kind == "Feature" or squash(str(kind)) == "feature"


def _plain_records(root: Any, path: Path) -> list[dict[str, Any]]:
    """Return a list's records, those of the one list that an object wraps, or the object."""
    if isinstance(root, dict):
        if isinstance(root.get("error"), dict):
            said = brief(str(root["error"].get("message")))
            raise InputError(f"{path}: holds a server's error ({said}); download it again")
        root = root.get("result", root)
    if isinstance(root, dict):
        wrapped = (root.get(name) for name in ("features", "records", "results", "rows", "data"))
        root = next((one for one in wrapped if isinstance(one, list)), [root])
    return [one for one in root if isinstance(one, dict)] if isinstance(root, list) else []


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    """Return a record with each nested place as a point, and other nested fields as columns."""
    flat = {}
    for name, value in record.items():
        if not isinstance(value, dict):
            flat[name] = value
        elif "coordinates" in value:
            flat[name] = from_mapping(value)
        else:
            flat |= {f"{name} {inner}": one for inner, one in value.items()}
    return flat


def _declared_crs(item: dict[str, Any]) -> str | None:
    if isinstance(system := item.get("spatialReference"), dict):
        return str(system.get("latestWkid") or system.get("wkid") or system.get("wkt") or "")
    try:
        return str(item["crs"]["properties"]["name"])
    except (KeyError, TypeError):
        return None
