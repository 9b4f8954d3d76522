"""A small, clean file of each kind that is read."""

import json

from sgp4.api import Satrec
from sgp4.exporter import export_omm

from tests.orbits import tle


def omm_csv(records):
    return "\n".join([",".join(records[0]), *(",".join(map(str, record.values())) for record in records)]) + "\n"


def omm_kvn(records):
    return "".join(
        "CCSDS_OMM_VERS = 2.0\nCOMMENT made up\n" + "".join(f"{k} = {v}\n" for k, v in r.items()) for r in records
    )


def omm_xml(records):
    segments = ("".join(f"<{k}>{v}</{k}>" for k, v in record.items()) for record in records)
    return "<ndm>" + "".join(f"<omm><segment>{segment}</segment></omm>" for segment in segments) + "</ndm>"


TLE = f"TROMSØ-1\n{tle(7)}1 KUNS-PF\n{tle(8, anomaly=30)}"
RECORDS = [
    export_omm(Satrec.twoline2rv(*lines[1:]), lines[0]) for lines in (TLE.splitlines()[:3], TLE.splitlines()[3:])
]
OMM_CSV, OMM_KVN, OMM_XML = omm_csv(RECORDS), omm_kvn(RECORDS), omm_xml(RECORDS)
STATIONS = "name,latitude,longitude,altitude\nTromsø,69.65,18.96,100.5\nCórdoba,-31.42,-64.18,1400\n"
MARKED_STATIONS = (
    "name;Lat (S);lon;alt;alt unit;elevation;antennas;to_ground (Mbps)\n;deg;;;;deg\n"
    "Cape;33,9;18°30'10\"E;1500;ft;5;2;150\nPerth;31 57 00;2.02 rad;0,1;km;7;1;9.6 kbit/s\n"
)
POINT = {"type": "Point", "coordinates": [20.9, 67.9, 400]}
GEOJSON = json.dumps(
    {"features": [{"geometry": POINT, "properties": {"name": "Kiruna", "mask": {"value": 5, "unit": "deg"}}}]}
)
SATNOGS = json.dumps(
    [{"id": n, "name": f"Roof {n}", "altitude": 40, "min_horizon": 15, "lat": 50.5, "lng": 4.5 + n} for n in (1, 2)]
)
STK = """"Access","Start Time (UTCG)","Stop Time (UTCG)","Duration (sec)"
1,20 Jan 2024 21:50:00.500,20 Jan 2024 22:00:00.750,600.250
2,1 Feb 2024 03:00:00.000,1 Feb 2024 03:05:00.000,300.000
"""
STK_PAIRS = """"From Object","To Object","Start Time (UTCG)","Stop Time (UTCG)","Duration (sec)"
Facility/Kiruna,Satellite/Owl,20 Jan 2024 21:50:00.500,20 Jan 2024 22:00:00.750,600.250
Facility/Kiruna,Satellite/Lark/Sensor/Eye,1 Feb 2024 03:00:00.000,1 Feb 2024 03:05:00.000,300.000
"""
STK_TEXT = """Satellite-Owl-To-Facility-Kiruna:  Access Summary Report

Owl-To-Kiruna
-------------
      Access        Start Time (UTCG)           Stop Time (UTCG)        Duration (sec)
      ------    ------------------------    ------------------------    --------------
           1    20 Jan 2024 21:50:00.500    20 Jan 2024 22:00:00.750           600.250
           2     1 Feb 2024 03:00:00.000     1 Feb 2024 03:05:00.000           300.000
"""
GMAT = """Target: Owl

Observer: Kiruna
Start Time (UTC)            Stop Time (UTC)               Duration (s)
20 Jan 2024 21:50:00.500    20 Jan 2024 22:00:00.750      600.25000000
01 Feb 2024 03:00:00.000    01 Feb 2024 03:05:00.000      300.00000000


Number of events : 2
"""
PASSES = """satellite,name,station,start,end,max_elevation
7,Owl,Kiruna,2024-01-20T21:50:00.500Z,2024-01-20T22:00:00.750Z,45.50
8,Lark,Kiruna,2024-02-01T03:00:00.000Z,2024-02-01T03:05:00.000Z,12.25
"""
SCENARIO = """rounds = 20

[constellation]
orbits = "sso:satellites=4,ltan=10:30"
start = 2026-03-01T00:00:00Z
planes = [[1, 2], [3, 4]]

[strategy]
name = "fedavg"

[uplink]
compressor = "adaptive:bits=4"
"""
