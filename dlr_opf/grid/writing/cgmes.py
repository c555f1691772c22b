"""The permanent and temporary limits (PATL and TATL) of the line segments in a CGMES model."""

import math
from collections import defaultdict
from collections.abc import Sequence

from dlr_opf.grid.formats import Document
from dlr_opf.grid.writing import cgmes_records as rdf
from dlr_opf.grid.writing.cgmes_records import LIMIT_KINDS, Record, Records
from dlr_opf.grid.writing.limits import ByLine, Limits, figure
from dlr_opf.grid.writing.xml_file import Node
from dlr_opf.inputs.notes import Notes

# The namespace, the property and the enumeration that give a type's kind: in 2.4.15, and in 3.0.
_KIND_2 = ("http://entsoe.eu/CIM/SchemaExtension/3/1#", "OperationalLimitType.limitType", "LimitTypeKind")
_KIND_3 = ("http://iec.ch/TC57/CIM100-European#", "OperationalLimitType.kind", "LimitKind")


def with_limits(documents: Sequence[Document], limits: ByLine, notes: Notes) -> dict[bytes, bytes]:
    """By a file's old content, the new."""
    writer = _Writer(Records(documents))
    for line, each in limits.items():
        writer.write(line, each)
    for text, lines in writer.assumed.items():
        notes.assume_of("line", dict.fromkeys(lines), text)
    notes.warn_of(
        "line",
        dict.fromkeys(writer.tripping),
        "the file's tripping current stays, and lies below a new limit. Give equipment_limit_a in grid.lines.",
    )
    return writer.records.edited()


class _Writer:
    def __init__(self, records: Records) -> None:
        self.records = records
        self.assumed: dict[str, list[str]] = defaultdict(list)
        self.tripping: list[str] = []
        self._terminals = records.by_link(["Terminal"], "Terminal.ConductingEquipment")
        self._sets_at = records.by_link(["OperationalLimitSet"], "OperationalLimitSet.Terminal")
        self._sets_of = records.by_link(["OperationalLimitSet"], "OperationalLimitSet.Equipment")
        self._limits_in = records.by_link(LIMIT_KINDS, "OperationalLimit.OperationalLimitSet")
        self._new_types: dict[tuple[object, float], str] = {}

    def write(self, line: str, limits: Limits) -> None:
        """The format selects no set, so all of a line's are written."""
        terminals = self._terminals[line]
        every = [*self._sets_of[line], *(each for terminal in terminals for each in self._sets_at[terminal.id])]
        sets = {each.id: each for each in every if self._limits_in[each.id]}
        for held in sets.values():
            old = self._limits_in[held.id]
            taken = {(limit.kind, self._rewrite(line, limit, limits)) for limit in old}
            for kind in dict.fromkeys(limit.kind for limit in old):
                new_s = [each for each in (math.inf, *limits.temporary_s) if (kind, each) not in taken]
                self._add_limits(held.nodes[0], held.reference, kind, new_s, limits, terminals)
        for terminal in () if sets else terminals:
            home = terminal.nodes[0]
            place = rdf.link(home, "OperationalLimitSet.Terminal", terminal.reference)
            new = self.records.define(home, "OperationalLimitSet", terminal.id, "DLR", place)
            self._add_limits(home, new, "CurrentLimit", [math.inf, *limits.temporary_s], limits, terminals)
            self.assumed["no limit in the file, so one is added at each end."].append(line)

    def _rewrite(self, line: str, limit: Record, limits: Limits) -> float | None:
        """The seconds for which it holds, if it is a PATL or a TATL."""
        value = limits.amps if limit.kind == "CurrentLimit" else limits.mva
        # In 3.0 the EQ file has the normal value, and the SSH file the one in force.
        places = [*limit.all(f"{limit.kind}.value")] or [*limit.all(f"{limit.kind}.normalValue")]
        kind, seconds = self._meaning(limit)
        if kind in ("patl", "tatl"):
            for place in places:
                place.set_text(figure(value(seconds / 60)))
            if kind == "tatl" and seconds not in limits.temporary_s:
                text = "a TATL of a duration that was not rated takes the next longer rating, or the permanent one."
                self.assumed[text].append(line)
            return seconds if places else None
        for place in places:
            if kind == "patlt" and _number(place) > value():
                place.set_text(figure(value()))
                self.assumed["the PATL's warning threshold stood above the new PATL, and is lowered to it."].append(
                    line
                )
            elif kind == "tc" and _number(place) < value(0):
                self.tripping.append(line)
        return None

    def _meaning(self, limit: Record) -> tuple[str, float]:
        """Where a type states no kind, its name counts. Only a TATL has finite seconds."""
        described = self.records.by_id.get(limit.link("OperationalLimit.OperationalLimitType"), Record(""))
        name = next((each.text for each in described.all("IdentifiedObject.name")), "")
        kind = (described.link(_KIND_2[1], _KIND_3[1]).rpartition(".")[2] or name).lower()
        kind = "tatl" if kind.startswith("tatl") else kind
        seconds = next(map(_number, described.all("OperationalLimitType.acceptableDuration")), math.nan)
        # A TATL that states no time could be held for any.
        return kind, math.inf if kind != "tatl" else seconds if seconds >= 0 else 1e12

    def _add_limits(
        self, home: Node, held: str, kind: str, durations_s: Sequence[float], limits: Limits, terminals: list[Record]
    ) -> None:
        states = (node for each in terminals for node in each.nodes if any(node.all("ACDCTerminal.connected")))
        ssh = next(states, None) if rdf.is_version_3(home) else None
        for seconds in durations_s:
            value = figure((limits.amps if kind == "CurrentLimit" else limits.mva)(seconds / 60))
            new = self.records.define(
                home,
                kind,
                f"{held}:{seconds}",
                _name(seconds),
                rdf.literal(home, f"{kind}.{'normalValue' if rdf.is_version_3(home) else 'value'}", value),
                rdf.link(home, "OperationalLimit.OperationalLimitSet", held),
                rdf.link(home, "OperationalLimit.OperationalLimitType", self._type(home, held, seconds)),
            )
            if ssh:
                self.records.describe(ssh, kind, new, rdf.literal(ssh, f"{kind}.value", value))

    def _type(self, home: Node, key: str, seconds: float) -> str:
        """Each file gets its own, so that it stays whole without the others."""
        if (home.file, seconds) not in self._new_types:
            is_patl, is_3 = math.isinf(seconds), rdf.is_version_3(home)
            namespace, name, enumeration = _KIND_3 if is_3 else _KIND_2
            direction = f"{rdf.cim_namespace(home)}OperationalLimitDirectionKind.absoluteValue"
            self._new_types[home.file, seconds] = self.records.define(
                home,
                "OperationalLimitType",
                f"{key}:{seconds}",
                _name(seconds),
                rdf.link(home, "OperationalLimitType.direction", direction),
                rdf.foreign_link(home, namespace, name, f"{enumeration}.{'patl' if is_patl else 'tatl'}"),
                *[rdf.literal(home, "OperationalLimitType.isInfiniteDuration", str(is_patl).lower())] * is_3,
                *[rdf.literal(home, "OperationalLimitType.acceptableDuration", figure(seconds))] * (not is_patl),
            )
        return self._new_types[home.file, seconds]


def _name(seconds: float) -> str:
    return "PATL" if math.isinf(seconds) else f"TATL {figure(seconds)}"


def _number(node: Node) -> float:
    try:
        return float(node.text)
    except ValueError:
        return math.nan
