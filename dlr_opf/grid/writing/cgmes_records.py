"""The objects of a CGMES model that bear on limits. Each may be described in several of its files."""

import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dlr_opf.grid.formats import Document
from dlr_opf.grid.powsybl.markup import cgmes_id
from dlr_opf.grid.writing.xml_file import Node, XmlFile, element

LIMIT_KINDS = ("CurrentLimit", "ApparentPowerLimit")
_KINDS = {"Terminal", "OperationalLimitSet", "OperationalLimitType", *LIMIT_KINDS}
_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"


@dataclass
class Record:
    """`nodes` are its descriptions. The one that defines it comes first."""

    id: str
    nodes: list[Node] = field(default_factory=list)

    @property
    def kind(self) -> str:
        return self.nodes[0].kind

    @property
    def reference(self) -> str:
        attributes = self.nodes[0].attributes
        return f"#{attributes['ID']}" if "ID" in attributes else attributes["about"]

    def all(self, *properties: str) -> Iterator[Node]:
        return (each for node in self.nodes for each in node.all(*properties))

    def link(self, *properties: str) -> str:
        """The id, or the member of an enumeration, that it refers to."""
        return next((cgmes_id(each.attributes.get("resource", "")) for each in self.all(*properties)), "")


class Records:
    def __init__(self, documents: Sequence[Document]) -> None:
        distinct = {document.content: document for document in documents}
        self._files = {content: XmlFile(each, _KINDS.__contains__) for content, each in distinct.items()}
        self._added: dict[XmlFile, list[str]] = defaultdict(list)
        self.by_id: dict[str, Record] = {}
        for node in (node for file in self._files.values() for node in file.nodes):
            name = cgmes_id(node.attributes.get("ID") or node.attributes.get("about", ""))
            nodes = self.by_id.setdefault(name, Record(name)).nodes
            nodes.insert(0 if "ID" in node.attributes else len(nodes), node)

    def by_link(self, kinds: Sequence[str], link: str) -> dict[str, list[Record]]:
        found = defaultdict(list)
        for record in self.by_id.values():
            if record.kind in kinds:
                found[record.link(link)].append(record)
        return found

    def define(self, beside: Node, kind: str, key: str, name: str, *properties: str) -> str:
        """Add an object to the file of `beside`, and give a reference to it. The same key gives the same id."""
        ids = (str(uuid.uuid5(uuid.NAMESPACE_URL, f"dlr-opf:{kind}:{key}:{n}")) for n in range(len(self.by_id) + 1))
        new = next(each for each in ids if each not in self.by_id)
        names = {"mRID": new, "name": name} if is_version_3(beside) else {"name": name}
        own = [literal(beside, f"IdentifiedObject.{label}", text) for label, text in names.items()]
        self._add(beside, kind, {f"{_rdf(beside)}ID": f"_{new}"}, [*own, *properties])
        return f"#_{new}"

    def describe(self, beside: Node, kind: str, reference: str, *properties: str) -> None:
        self._add(beside, kind, {f"{_rdf(beside)}about": reference}, properties)

    def edited(self) -> dict[bytes, bytes]:
        """By a file's old content, the new."""
        for file, added in self._added.items():
            file.root.append("".join(added))
        return {content: file.edited() for content, file in self._files.items()}

    def _add(self, beside: Node, kind: str, identity: dict[str, str], properties: Sequence[str]) -> None:
        inner = "".join(f"\n\t\t{each}" for each in properties)
        self._added[beside.file].append("\t" + element(beside.prefix + kind, identity, f"{inner}\n\t") + "\n")


def literal(beside: Node, name: str, text: str) -> str:
    return element(beside.prefix + name, {}, text)


def link(beside: Node, name: str, reference: str) -> str:
    return element(beside.prefix + name, {f"{_rdf(beside)}resource": reference})


def foreign_link(beside: Node, namespace: str, name: str, member: str) -> str:
    """To a member of an enumeration in an extension, which the file may not have declared."""
    prefix = _prefix(beside, namespace)
    declaration = {} if prefix else {"xmlns:eu": namespace}
    return element(f"{prefix or 'eu:'}{name}", declaration | {f"{_rdf(beside)}resource": namespace + member})


def cim_namespace(beside: Node) -> str:
    return beside.file.namespaces.get(beside.prefix.rstrip(":"), "")


def is_version_3(beside: Node) -> bool:
    return "CIM100" in cim_namespace(beside)


def _rdf(beside: Node) -> str:
    return _prefix(beside, _RDF) or "rdf:"


def _prefix(beside: Node, namespace: str) -> str:
    return next((f"{key}:" for key, each in beside.file.namespaces.items() if key and each == namespace), "")
