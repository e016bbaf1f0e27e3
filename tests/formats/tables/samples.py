"""Small invented tables in every layout."""

import csv
import io

import pandas as pd

from husid.formats.tables.flatfile import read_flatfile
from husid.settings.flatfiles import FlatfileSettings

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
SAMPLES = {"own": OWN, "peer": PEER, "esm": ESM, "report": REPORT}


def read(content, **settings):
    data = content.encode() if isinstance(content, str) else content
    return read_flatfile(data, FlatfileSettings(**settings))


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
