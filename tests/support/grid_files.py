"""Small grid files, written for these tests, whose figures can be followed on paper."""

import io
import re
import zipfile
from pathlib import Path

import pypowsybl
import scipy.io

from tests.support import peers

RAW = """\
0, 100.0, 33, 0, 1, 50.0 / five buses
A title, with a comma

1,'North', 230.0,3, 1,1,1, 1.02,0.0, 1.06,0.94, 1.1,0.9
2,'South / A', 230.0,1, 2,1,1, 1.0,0.0, 1.07,0.93, 1.1,0.9
3,'Town', 115.0,1, 2,1,1, 1.0,0.0, 1.05,0.95, 1.1,0.9
4,'Plant', 20.0,2, 2,1,1, 1.0,0.0, 1.1,0.9, 1.1,0.9
5,'Works', 115.0,1, 2,1,1, 1.0,0.0, 1.1,0.9, 1.1,0.9
0 / end of buses
3,'1 ',1,2,1, 120.0,30.0, 0.0,0.0, 0.0,0.0, 1,1,0
5,'1 ',1,2,1, 20.0,5.0, 0.0,0.0, 0.0,0.0, 1,1,0
0 / end of loads
2,'1 ',1, 0.5,10.0
0 / end of fixed shunts
1,'1 ', 100.0,0.0, 200.0,-200.0, 1.02,0, 100.0,0,1,0,0,1, 1,100.0, 400.0,10.0, 1,1.0
4,'1 ', 40.0,0.0, 60.0,-60.0, 1.01,0, 100.0,0,1,0,0,1, 1,100.0, 9999.0,-9999.0, 1,1.0
0 / end of generators
1,2,'1 ', 0.01,0.06,0.08, 250.0,280.0,0.0, 0,0,0,0, 1,1,50.0, 1,1.0
1,2,'2 ', 0.01,0.06,0.08, 240.0,280.0,0.0, 0,0,0,0, 1,1,50.0, 1,1.0
3,5,'1 ', 0.02,0.08,0.01, 0.0,0.0,0.0, 0,0,0,0, 1,1,10.0, 1,1.0
0 / end of branches
2,3,0,'1 ',1,1,1, 0.001,-0.002, 2,'Main',1, 1,1.0
0, 0.08, 100.0
1.025,0.0,0.0, 180.0,0.0,0.0, 1,3, 1.1,0.9, 1.05,0.95, 17,0, 0.0,0.0,0.0
1.0,0.0
2,5,4,'1 ',1,1,1, 0.0,0.0, 2,'Three',1, 1,1.0
0.002,0.1,100.0, 0.002,0.12,100.0, 0.002,0.15,100.0, 1.0,0.0
1.01,0.0,0.0, 150.0,0.0,0.0, 0,0, 1.1,0.9, 1.1,0.9, 33,0, 0.0,0.0,0.0
0.99,0.0,0.0, 100.0,0.0,0.0, 0,0, 1.1,0.9, 1.1,0.9, 33,0, 0.0,0.0,0.0
1.0,0.0,0.0, 80.0,0.0,0.0, 0,0, 1.1,0.9, 1.1,0.9, 33,0, 0.0,0.0,0.0
0 / end of transformers
0 / end of areas
0 / end of two-terminal DC
0 / end of VSC DC
0 / end of impedance correction
0 / end of multi-terminal DC
0 / end of multi-section lines
0 / end of zones
0 / end of transfers
0 / end of owners
0 / end of FACTS
3,1,0,1, 1.05,0.95,0,100.0,' ', -15.0, 1,-15.0, 3,10.0
0 / end of switched shunts
0 / end of GNE
0 / end of induction machines
Q
"""

# Bus 1 has nodes and breakers, and a system switching device joins buses 2 and 3.
RAW_35 = """\
@!IC,SBASE,REV,XFRRAT,NXFRAT,BASFRQ
0, 100.0, 35, 0, 1, 50.0
Title
Subtitle
GENERAL, THRSHZ=0.0001
0 / end of system-wide data
@! I,'NAME',BASKV,IDE
1,'North', 230.0,3, 1,1,1, 1.02,0.0, 1.06,0.94, 1.1,0.9
2,'South', 230.0,1, 1,1,1, 1.0,0.0, 1.1,0.9, 1.1,0.9
3,'Yard', 230.0,1, 1,1,1, 1.0,0.0, 1.1,0.9, 1.1,0.9
0 / end of buses
3,'1 ',1,1,1, 120.0,30.0, 0.0,0.0, 0.0,0.0, 1,1,0, 20.0,10.0,1, ' '
0 / end of loads
0 / end of fixed shunts
1,'1 ', 100.0,0.0, 200.0,-200.0, 1.02,0,0, 100.0,0,1,0,0,1, 1,100.0, 400.0,0.0, 0, 1,1.0
0 / end of generators
1,2,'1 ', 0.01,0.06,0.08, ' ', 250.0,0,0,0,0,0,0,0,0,0,0,0, 0,0,0,0, 1,1,50.0, 1,1.0
0 / end of branches
@! I,J,'CKT',X
2,3,'@1', 0.0001, 300.0,0,0,0,0,0,0,0,0,0,0,0, 1,1,1,2,'Breaker'
0 / end of switching devices
""" + "0\n" * 14 + """\
1,'North', 45.1, 10.2, 0.1
1,'Bar', 1,1
2,'Machine', 1,1
3,'Line', 1,1
0 / end of nodes
1,2,'1 ',' ', 2,1,1, 0.0001, 0,0,0
1,3,'1 ',' ', 2,1,1, 0.0001, 0,0,0
0 / end of switches
1,2,'M','1 '
1,3,'B',2,'1 '
0 / end of terminals
0 / end of substations
Q
"""  # fmt: skip

# A tie line through XTIE__11, an import through XOUT__11, a coupler, and a transformer that turns the angle too.
UCTE = """\
##C 2007.05.01
##N
##ZFR
FNORD_11 Nord         0 3 405.00 0.00000 0.00000 -300.00 0.00000 9999.00 -9999.0 9999.00 -9999.0
FNORD_12 Nord B       0 0        50.0000 10.0000 0.00000 0.00000
FNORD_21 Nord 220     0 0        150.000 30.0000 0.00000 0.00000
##ZBE
BSUD__11 Liege        0 2 400.00 400.000 50.0000 -100.00 0.00000 0.00000 -250.00 300.000 -300.00
##ZXX
XTIE__11              0 0        0.00000 0.00000 0.00000 0.00000
XOUT__11              0 0        -80.000 5.00000 0.00000 0.00000
##L
FNORD_11 FNORD_12 1 2 0.0000 0.0000 0.000000   3000
FNORD_12 BSUD__11 1 0 2.0000 25.000 300.0000   1500
FNORD_11 XTIE__11 1 0 1.0000 12.000 150.0000   1200
BSUD__11 XTIE__11 1 0 1.5000 14.000 160.0000   1100
BSUD__11 XOUT__11 1 0 1.0000 10.000 100.0000   9999
##T
FNORD_11 FNORD_21 1 0 400.0 225.0 600.0 0.3000 40.000 -5.00000 1.0000    900
##R
FNORD_11 FNORD_21 1 1.250  8   2       0.500 90.00  6  -1       SYMM
"""


def written(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return Path(name).absolute()


def zipped(files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in sorted(archive.namelist())}


def bundled(name):
    return getattr(pypowsybl.network, f"create_{name}")()


def xiidm(network):
    return written("grid.xiidm", network.save_to_string())


def cgmes_files(network):
    return unzipped(network.save_to_binary_buffer("CGMES").getvalue())


def mat(case_file, **options):
    """The bytes of a MAT-file, as SciPy writes it."""
    content = io.BytesIO()
    scipy.io.savemat(content, {"mpc": peers.pypower_case(case_file) | options.pop("more", {})}, **options)
    return content.getvalue()


def located_cgmes(system="urn:ogc:def:crs:EPSG::4326", convert=lambda *point: point):
    """The files of pypowsybl's two-line example, and the route that its geography gives the first line."""
    route = ((45.0, 10.0), (45.05, 10.02), (45.1, 10.0))
    body = f"<cim:CoordinateSystem rdf:ID='_crs'><cim:CoordinateSystem.crsUrn>{system}"
    body += "</cim:CoordinateSystem.crsUrn></cim:CoordinateSystem>\n"
    for element, points in {"P1": route[:1], "P2": route[-1:], "NHV1_NHV2_1": route}.items():
        body += f"""<cim:Location rdf:ID="_at{element}"><cim:Location.CoordinateSystem rdf:resource="#_crs"/>
            <cim:Location.PowerSystemResources rdf:resource="#_{element}"/></cim:Location>\n"""
        # Out of order, and past 9, so that neither the file's order nor that of text is right.
        for number, (latitude, longitude) in reversed(list(enumerate(points, start=9))):
            values = zip(
                ("sequenceNumber", "xPosition", "yPosition"), (number, *convert(longitude, latitude)), strict=True
            )
            body += f'<cim:PositionPoint rdf:ID="_{element}{number}">'
            body += f'<cim:PositionPoint.Location rdf:resource="#_at{element}"/>'
            body += "".join(f"<cim:PositionPoint.{key}>{value}</cim:PositionPoint.{key}>" for key, value in values)
            body += "</cim:PositionPoint>\n"
    files = cgmes_files(bundled("eurostag_tutorial_example1_network"))
    opening = re.search(rb"<rdf:RDF[^>]*>", next(iter(files.values())))[0]
    header = """<md:FullModel rdf:about="urn:uuid:geography">
        <md:Model.profile>http://entsoe.eu/CIM/GeographicalLocation/2/1</md:Model.profile>
        <md:Model.modelingAuthoritySet>powsybl.org</md:Model.modelingAuthoritySet></md:FullModel>\n"""
    return files | {"file_GL.xml": opening + f"{header}{body}</rdf:RDF>".encode()}, route
