"""GraphML, as OSMnx saves it."""

import re
from typing import Any
from xml.parsers import expat

from ems_gym._checks import InputError
from ems_gym.importers._notes import Caveat
from ems_gym.importers._tables.files import as_path, opened, read_all
from ems_gym.importers._tables.records import Records
from ems_gym.importers._tables.table import NO, YES, Table, key
from ems_gym.importers._text import decode

MAX_GRAPHML_BYTES = 2**30

# Large, and of no use for driving times.
_SKIPPED = frozenset({"geometry", "osmid", "name"})
# The file's own structure, which OpenStreetMap tags of the same names must not replace.
_STRUCTURE = frozenset({"id", "source", "target"})
_UNREAD = _SKIPPED | _STRUCTURE
_PIECE = 2**20


class _Reader:
    """Turns the parser's events into a row for each node and each edge."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.records = {kind: Records(source, kind) for kind in ("node", "edge")}
        self.graph: dict[str, str] = {}
        self._names: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        self._row, self._field, self._domain, self._directed = self.graph, "", "", True
        self._text: list[str] = []
        self._order: dict[str, int] = {}
        # How many one-way edges of an undirected graph do not say which way, and whether every
        # edge is written from its earlier node, as NetworkX does whatever the direction was.
        self.unoriented, self.sorted = 0, True

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._text.clear()
        tag = tag.rpartition(":")[2]
        if tag == "data":
            self._field = self._names.get(attributes.get("key", ""), "")
        elif tag in self.records:
            self._row = self._defaults[tag] | attributes
            if tag == "node":
                self._order.setdefault(attributes.get("id", ""), len(self._order))
        elif tag == "key":
            self._field = self._names[attributes.get("id", "")] = attributes.get("attr.name", "")
            self._domain = attributes.get("for", "")
        elif tag == "graph":
            self._directed = attributes.get("edgedefault", "").strip().lower() != "undirected"

    def end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "data" and self._field not in _UNREAD:
            self._row[self._field] = "".join(self._text).strip()
        elif tag == "default" and self._domain in self._defaults:
            self._defaults[self._domain][self._field] = "".join(self._text)
        elif tag in self.records:
            if tag == "edge":
                self._direct(self._row)
            self.records[tag].add(self._row)
            self._row = self.graph

    def _direct(self, edge: dict[str, str]) -> None:
        """Leave an edge with its direction in source, target and oneway."""
        ends = edge.get("source", ""), edge.get("target", "")
        stated = key(edge.pop("from", "")), key(edge.pop("to", ""))
        if edge.pop("directed", str(self._directed)).strip().lower() in YES:
            edge["oneway"] = "true"  # the way back is an edge of its own
            return
        self.sorted &= self._order.get(ends[0], 0) <= self._order.get(ends[1], 0)
        if key(edge.get("oneway", "")) in ("", *NO):
            edge["oneway"] = "both"
        elif stated == (key(ends[1]), key(ends[0])):
            edge["source"], edge["target"] = ends[::-1]
        elif stated != (key(ends[0]), key(ends[1])):
            self.unoriented += 1

    def refuse_doctype(self, *_: Any) -> None:
        # Entities can only be declared in a document type, so none is ever expanded or fetched.
        raise InputError(
            f"{self.source}: DOCTYPE and entity declarations are not read; remove them"
        )


def read_graphml(source: Any) -> tuple[Table, Table]:
    """Return the nodes and the edges."""
    path = as_path("roads", source)
    with opened(path, MAX_GRAPHML_BYTES) as file:
        text = decode(read_all(file, path, MAX_GRAPHML_BYTES), str(path))
    reader, parser = _Reader(str(path)), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader._text.append
    parser.StartDoctypeDeclHandler = reader.refuse_doctype
    declaration = re.match(r"\s*<\?xml[^>]*>", text)
    try:
        for start in range(declaration.end() if declaration else 0, len(text), _PIECE):
            parser.Parse(text[start : start + _PIECE])
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise InputError(
            f"{path}: is cut short or is not GraphML ({error}); save it again"
        ) from None
    nodes = reader.records["node"].table(reader.graph.get("crs"))
    if reader.unoriented:
        problem = (
            f"{path} is undirected, and {reader.unoriented:,} one-way edges have no from and to"
        )
        if reader.sorted:
            raise InputError(
                f"{problem}, so their direction is lost; save the directed graph, or remove oneway"
            )
        nodes.notes.append(Caveat(f"{problem}; they are taken to run from source to target."))
    return nodes, reader.records["edge"].table(None)
