"""The equipment in a PSS/E RAW file, by the ids that pypowsybl gives it."""

from collections.abc import Iterator

from dlr_opf.grid.powsybl.raw_syntax import Record, Sections
from dlr_opf.grid.powsybl.supplement import Supplement

# The form of an id, and how many bus numbers a record starts with.
_LABELS = {
    "load": ("B{}-L{}", 1),
    "fixed shunt": ("B{}-SH{}", 1),
    "generator": ("B{}-G{}", 1),
    "branch": ("L-{}-{}", 2),
    "switching device": ("L-{}-{}", 2),
    "transformer": ("T-{}-{}", 3),
}


def transformers(sections: Sections) -> Iterator[tuple[Record, list[Record]]]:
    """The first record of each, and those of the windings that may have taps."""
    records, at = sections["transformer"], 0
    while at < len(records):
        has_three = bool(records[at].number(2))
        yield records[at], records[at + 2 : at + (5 if has_three else 3)]
        at += 5 if has_three else 4


def label_of(kind: str, record: Record) -> str:
    """The id that pypowsybl gives."""
    pattern, ends = _LABELS[kind]
    return pattern.format(
        "-".join(record.whole(end) for end in range(ends) if record.number(end)), record.text(ends, "1")
    )


def list_equipment(sections: Sections, supplement: Supplement) -> None:
    """pypowsybl skips a record at an unknown bus, and the earlier of two with one id."""
    firsts = sections | {"transformer": [first for first, _ in transformers(sections)]}
    placed = [(each, range(ends)) for kind, (_, ends) in _LABELS.items() for each in firsts.get(kind, ())]
    placed += [(each, range(1)) for each in sections["switched shunt"]]
    placed += [(each, range(1, 2)) for each in sections["FACTS"]]
    placed += [
        (each, range(1)) for kind in ("two-terminal DC", "VSC DC") for at in (1, 2) for each in sections[kind][at::3]
    ]
    for record, ends in placed:
        for bus in (record.whole(end) for end in ends if end < 2 or record.number(end)):
            if bus not in supplement.buses:
                raise record.error(f"there is no bus {bus}. Add it to the bus data, or correct the number.")
    for kind in _LABELS:
        for record in firsts.get(kind, ()):
            list_one(label_of(kind, record), kind, record, supplement)


def list_one(label: str, kind: str, record: Record, supplement: Supplement) -> None:
    if label in supplement.kinds:
        raise record.error(f'the {kind} "{label}" is listed twice. Give each its own id.')
    supplement.kinds[label] = kind
