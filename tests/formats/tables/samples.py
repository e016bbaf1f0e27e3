"""Small invented tables in every layout."""

import csv
import io

import pandas as pd
import pytest

from husid.formats.tables.flatfile import read_flatfile
from husid.ingest.join import join_metadata
from husid.settings.flatfiles import FlatfileSettings
from husid.settings.measures import MeasureSettings

OWN = """\
record_id,event_id,event_name,station_id,mag,mechanism,rrup,rx,vs30,PGA_rotd50,SA(1.0)_rotd50,note
A1,E1,"Düzce, test",S1,6.25,SS,12.5,-3.5,1250,0.125,0.0625,first one
A2,E1,"Düzce, test",S2,6.25,SS,101.25,20,310.5,0.0125,,second
A3,E2,Plain,S1,5.5,RV,40,,1250,0.03,0.001,
"""
PEER = """\
Record Sequence Number,EQID,Earthquake Name,YEAR,MODY,HRMN,Station Sequence Number,\
Earthquake Magnitude,Rake Angle (deg),Mechanism Based on Rake Angle,ClstD (km),GMX's C1,\
Vs30 (m/s) selected for analysis,Northern CA/Southern CA - H11 Z2.5 (m),PGA (g),T0.010S,T1.000S,\
"TYPE
(CRjb = 10)",CRjb,"TYPE
(CRjb = 40)",CRjb,Damping (%),RotD percentile,Late S-trigger
90001,0007,Invented-01,1990,0203,0405,11,6.5,270,4,10.5,I,400.5,1500,0.25,0.26,0.1,\
C1,0,C2 - 0006,25.5,5,50,-999
90002,0008,Invented-02,1991,1103,-999,12,5.5,90,3,20.5,E,-999,-999,-9.99E+02,0.02,0.01,\
C2 - 0007,2.5,C2 - 0006,30,5,50,Y
"""
ESM = """\
event_id;event_time;ev_nation_code;ev_latitude;ML;Mw;fm_type_code;network_code;station_code;\
location_code;proximity_code;vs30_m_sec;vs30_m_sec_WA;epi_dist;U_hp;V_hp;U_pga;V_pga;U_T90;V_T90;\
U_ia;U_CAV;rotD50_T0_010;rotD50_T10_000
XX-1;2001-02-03 04:05:06;IT;42.5;4.1;;NF;NA;AAA;0;0;;512.5;30.5;0.1;0.2;-98.0665;9.80665;4;9;\
2.5;980.665;49.03325;0.980665
XX-2;2002-02-13 04:05:06;GR;39.5;4.9;5.1;TF;IT;BBB;;1;700;650;12.5;0.3;0.2;1.5;-2.5;5;6;\
1.5;20.5;2.5;0.5
"""
REPORT = """\

 PEER Ground Motion Database, Time Series Search Report -- NGA-West2 -- 2020-01-01

 -- Summary of PEER Ground Motion Database Search Criteria --
Damping Ratio:, 0.05

 -- Summary of Metadata of Selected Records --
Result ID, Spectral Ordinate, Record Sequence Number, Scale Factor, 5-75% Duration (sec), \
Arias Intensity (m/sec), Earthquake Name, Year, Station Name, Magnitude, Mechanism, Rrup (km), \
Vs30 (m/sec), Vertical Acc. Filename
1, RotD50, 90001, 2.0, 3.5, 0.0, "Invented-01", 1990, "Hill_ North", 6.5, Normal Oblique, 10.5, \
400.5,  -----\x20
2, RotD50, 90003, 0.5, 7.5, 1.2, "Invented-01", 1990, "Dale", 6.5, Normal Oblique, 50.5, \
250.0, RSN90003_INV_DAL-UP.AT2

 Some words of advice

 -- Scaled Spectra used in Search & Scaling --
Period (sec),Arithmetic Mean pSa (g),RSN-90001 RotD50 pSa (g),RSN-90003 RotD50 pSa (g)
0.01,0.28,0.52,0.04
1.0,0.11,0.2,0.02

 -- Unscaled Horizontal & Vertical Spectra, as recorded --
Period (sec),RSN-90003 Horizontal-1 pSa (g),RSN-90003 Horizontal-2 pSa (g),\
RSN-90003 Vertical pSa (g)
0.01,0.09,0.04,0.01
1.0,0.05,0.02,0.01
"""
GEONET = """\
CuspID,Origin_time,Record,Mw,TectClass,Mech,Rake,Rrup_km,SiteCode,Vs30,Vs30Uncert,S_Trigger_Flag,\
fmin,fmax,f33.3333SA_RotD50,f0.1333SA_RotD50,PGV_RotD50,D5_75_H1_sec,D5_75_H2_sec
2001p1,2001-02-03T04:05:06.5,A1,6.25,Crustal,O,207,12.5,AAA,250,Q1,0,0.25,30,0.5,-99999,0.25,4,9
2001p2,2001-03-03T04:05:06.5,A2,5.5,Slab,N,-90,80.5,001B,400,Q3,1,0.1,20,0.01,0.0001,0.01,2.5,3
"""
NGA_SUB = """\
NGAsubRSN,DatabaseRegion,NGAsubEQID,NGAsubSSN,Earthquake_Magnitude,Intra_Inter_Flag,ClstD_km,\
Network,Station_Name,Sensor_Depth_m,Vs30_Selected_for_Analysis_m_s,Vs30_Measured_Inferred_Class,\
Z2pt5_selected_for_analysis_m,Longest_Usable_Period_for_PSa_Ave_Component_sec,PGA_g,T0pt010S
9000001,Japan,9000,901,8.25,0,80.5,XX,AAA,0,400,1,1500,12.5,0.25,0.26
9000002,Japan,9001,902,7.5,1,120.5,XX,BBB,100,300,0,-888,-999,0.05,0.06
-999,Alaska,us1,-999,7.25,-999,300.5,AK,CCC,850,700,-999,-999,10,0.01,0.011
"""
GMPROCESS = """\
EarthquakeId,EarthquakeMagnitude,EarthquakeMagnitudeType,Network,StationCode,StationID,\
RuptureDistance,RuptureDistanceVar,SourceFile,Highpass,DURATION5-75,PGA,PGV,SA(1.000),FAS(1.000)
e1,4.5,mw,XX,AAA,XX.AAA.01.HNE,15.5,0.25,a.v1,0.25,2.5,12.5,2.5,1.5,0.5
e2,3.5,ml,XX,904,XX.0904..HNE,25.5,0,XX.0904..HNE.mseed,0.125,3.5,0.5,0.25,0.25,0.25
"""
EGSIM = """\
evt_id,sta_id,mag,evt_lat,evt_depth,rup_top_depth,rup_width,rrup,lat,vs30,vs30measured,z1,region,PGA
e,s,6.5,40.5,8.5,1.5,12.5,20.5,40.25,400,True,150.5,north,0.125
e,t,6.5,40.5,8.5,1.5,12.5,30.5,40.75,300,False,250.5,south,0.0625
"""
SAMPLES = {"own": OWN, "peer": PEER, "esm": ESM, "report": REPORT}
PROVIDERS = {"geonet": GEONET, "nga-sub": NGA_SUB, "gmprocess": GMPROCESS, "egsim": EGSIM}
SAMPLES |= PROVIDERS
# The quick tier has a sample of each kind of table, not of each layout.
NAMES = [pytest.param(n, marks=[pytest.mark.slow] * (n in PROVIDERS)) for n in SAMPLES]


def read(content, **settings):
    data = content.encode() if isinstance(content, str) else content
    return read_flatfile(data, FlatfileSettings(**settings))


def joined(files, **settings):
    """The table of records, by id, and the notes, from tables by their files' names."""
    table, notes, _ = join_metadata(
        pd.DataFrame({"record_id": []}),
        [(f"/data/{name}", read(text, **settings)) for name, text in files.items()],
        FlatfileSettings(**settings),
        MeasureSettings(),
    )
    return table.set_index("record_id"), " ".join(notes)


def findings(reading):
    table = pd.read_parquet(io.BytesIO(reading.payload))
    return sorted(zip(table["row"], table["column"].fillna(""), strict=True))


def rows_of(text):
    delimiter = ";" if text is ESM else ","
    return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))


def written(rows, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()
