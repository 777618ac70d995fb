"""One small file of each topology format."""

import json

GRAPHML = """\
<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label"/>
  <key id="d1" for="node" attr.name="Longitude"/>
  <key id="d2" for="node" attr.name="Latitude"/>
  <key id="d3" for="edge" attr.name="LinkSpeedRaw"/>
  <key id="d4" for="edge" attr.name="LinkLabel"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="d0">São</data><data key="d1">0</data><data key="d2">0</data></node>
    <node id="1"><data key="d0">A&amp;M</data><data key="d1">9</data><data key="d2">0</data></node>
    <node id="2"><data key="d0">A&amp;M</data></node>
    <node id="3"/>
    <edge source="0" target="1"><data key="d3">1000000000.0</data></edge>
    <edge source="1" target="0"><data key="d4">2.5 Gbps</data></edge>
    <edge source="1" target="2"><data key="d4">OC-3</data></edge>
    <edge source="2" target="2"/>
  </graph>
</graphml>
"""

GML = """\
Creator "someone"
graph [
  node [ id 0 label "São" Longitude 0 Latitude 0 ]
  node [ id 1 label "A&amp;M" Longitude 9 Latitude 0 graphics [ x 1 ] ]
  node [ id 2 label "A&M" ]  # no place
  node [ id 3 ]
  edge [ source 0 target 1 LinkSpeedRaw 1000000000.0 ]
  edge [ source 1 target 0 LinkLabel "2.5 Gbps" ]
  edge [ source 1 target 2 LinkLabel "OC-3" ]
  edge [ source 2 target 2 ]
]
"""

SNDLIB = """\
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <networkStructure>
  <nodes coordinatesType="geographical">
   <node id="São"><coordinates><x>0</x><y>0</y></coordinates></node>
   <node id="B"><coordinates><x>0</x><y>9</y></coordinates></node>
   <node id="C"><coordinates><x>9</x><y>0</y></coordinates></node>
  </nodes>
  <links>
   <link id="1"><source>São</source><target>B</target>
    <preInstalledModule><capacity>40.0</capacity></preInstalledModule></link>
   <link id="2"><source>São</source><target>C</target><additionalModules>
    <addModule><capacity>155</capacity></addModule><addModule><capacity>622</capacity></addModule>
   </additionalModules></link>
   <link id="3"><source>B</source><target>C</target>
    <preInstalledModule><capacity>40.0</capacity></preInstalledModule></link>
  </links>
 </networkStructure>
 <demands>
  <demand id="1"><source>São</source><target>B</target><demandValue> 12.5 </demandValue></demand>
  <demand id="2"><source>C</source><target>B</target><demandValue>25</demandValue></demand>
 </demands>
</network>
"""

TUTORIAL = json.dumps(
    {
        "hosts": {"h1": {"ip": "10.0.1.1/24", "commands": ["route add default"]}},
        "switches": {"s1": {"runtime_json": "s1.json"}, "s2": {}},
        "links": [["h1", "s1-p1"], ["s1-p2", "s2-p10", "20", 0.5]],
    }
)

P4APP = json.dumps(
    {
        "p4_src": "forwarding.p4",
        "topology": {
            "hosts": {"h1": {}},
            "switches": {"s1": {}, "s2": {}},
            "links": [["h1", "s1"], ["s1", "s2", {"delay": "20ms", "bw": 0.5, "weight": 5}]],
        },
    }
)

NODE_LINK = json.dumps(
    {
        "nodes": [{"id": 0, "name": "São"}, {"id": 1}, {"id": "h", "type": "host"}],
        "edges": [{"source": 0, "target": 1, "dist": 400}, {"source": "h", "target": 1}],
    },
    ensure_ascii=False,
)

EDGE_LIST = "source,target,delay_ms,capacity\nSão Paulo; x,NO,1.5,10Mbps\nNO,01,2,1 Gbit/s\n"
MATRIX = ",São,NO,01\nSão,0,1.5,0\nNO,1.5,0,2\n01,0,2,0\n"

NATIVE = """\
?SNDlib native format; type: network; version: 1.0
# The same network as the XML one

NODES (
  São ( 0.00 0.00 )
  B ( 0.00 9.00 )
  C (9 0)
)

LINKS (
  L1 ( São B ) 40.00 0.00 0.00 0.00 ( )
  L2 ( São C ) 0.00 0.00 0.00 0.00 ( 155.00 1.00 622.00 3.00 )
  L3 ( B C ) 40.00 0.00 0.00 0.00 ( 10 1 )
)
DEMANDS (
  D1 ( São B ) 1 12.50 UNLIMITED
  D2 ( C B ) 5 5.00 UNLIMITED
)
ADMISSIBLE_PATHS (
  D1 (
    P_0 ( L1 )
  )
)
"""

DOT = """\
// drawn by hand
strict graph "net" {
  rankdir=LR; graph [pad=1]
  edge [delay="2ms"]
  a [label="São"]; h [type=host]
  subgraph cluster_core { edge [label="10G"]; a:p1 -- {b, "c d"} }
  /* again */ b -- a [delay=3]
  h -- b [delay=0]
}
"""

REPETITA = """\
NODES 3
label x y
0_São 0.0 0.0
1_B 0.0 9.0
2_C 9.0 0.0

EDGES 4
label src dest weight bw delay
edge_0 0 1 10 1000 1100
edge_1 1 0 10 1000 1100
edge_2 1 2 10 2500000 50
edge_3 2 1 10 2500000 50
"""

ROCKETFUEL = """\
-7   =192.0.2.7 r1
1 @São,+Brazil + bb\t(2) &1 -> <2> <3> {-7} =one.example r0
2 @São,+Brazil  \t(1) -> <1>  =two.example! r0
3 @?  \t(1) -> <1> \t=(null) r1
"""

CONTAINERLAB = """\
name: lab
topology:
  defaults: {kind: linux}
  groups: {edge: {kind: arista_ceos}}
  nodes:
    r1: {image: "frrouting/frr"}
    São: {group: edge}
    pc:
  links:
    - endpoints: ["pc:eth1", "r1:e1"]
    - {endpoints: ["r1:e2", "São:e1"], vars: {delay: 4ms}}
    - {type: veth, endpoints: [{node: pc, interface: eth2}, {node: São, interface: e2}]}
    - endpoints: ["r1:e3", "host:r1"]
"""

MINIEDIT = json.dumps(
    {
        "application": {"ipBase": "10.0.0.0/8"},
        "controllers": [{"opts": {"hostname": "c0"}}],
        "hosts": [{"number": "1", "opts": {"hostname": "pc"}, "x": "10.0", "y": "20.0"}],
        "switches": [{"number": "1", "opts": {}}, {"number": "2", "opts": {"hostname": "s2"}}],
        "links": [
            {"src": "pc", "dest": "s1", "opts": {"delay": "20"}},
            {"src": "s1", "dest": "s2", "opts": {"bw": 5, "delay": "3ms", "jitter": "1ms"}},
        ],
    }
)

PLAIN = "# from NetworkX\nSão NO {'delay': '2ms'}\nNO 01 {}\n01 São {'bw': 5}\n"

PYNTM = """\
INTERFACES_TABLE
node_object_name\tremote_node_object_name\tname\tcost\tcapacity\tcircuit_id
São\tB\tone\t4\t100\t1
São\tB\ttwo\t4\t40\t2
B\tSão\tone\t4\t100\t1
B\tSão\ttwo\t4\t40\t2

NODES_TABLE
name\tlon\tlat
Orphan

DEMANDS_TABLE
source\tdest\ttraffic\tname
São\tB\t2.5\tweb

RSVP_LSP_TABLE
source\tdest\tname
São\tOrphan\ttunnel
"""

NS3 = "3 2 2\n1 2\n0 1 25Gbps 1000ns 0\n1 2 100Gbps 0.002ms 0\n"

NETBOX = """\
ID,Device A,Termination A,Device B,Termination B,Status,Type,Length
1,São,e1,r2,e1,Connected,SMF,2 Kilometers
2,r2,e2,r3,e1,Planned,SMF,
3,r2,PSU1,pdu,4,Connected,Power,1 m
"""

NETEM = """\
topology:
  kinds:
    vyos: {exec: ["tc qdisc add dev e1 root netem delay ${DELAY:-4ms} 1ms rate 2mbps"]}
  nodes: {São: {kind: vyos}, r2: {kind: "${KIND:=vyos}"}}
  links: [{endpoints: ["São:e1", "r2:e1"]}]
"""

EVERY = {
    "pyntm": PYNTM,
    "ns-3": NS3,
    "netbox": NETBOX,
    "netem": NETEM,
    "native": NATIVE,
    "dot": DOT,
    "repetita": REPETITA,
    "rocketfuel": ROCKETFUEL,
    "containerlab": CONTAINERLAB,
    "miniedit": MINIEDIT,
    "plain": PLAIN,
    "graphml": GRAPHML,
    "gml": GML,
    "sndlib": SNDLIB,
    "tutorial": TUTORIAL,
    "p4app": P4APP,
    "node-link": NODE_LINK,
    "edge list": EDGE_LIST,
    "matrix": MATRIX,
}
