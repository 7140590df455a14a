"""Made-up satellites, written in each format of element file, and scenarios that use them."""

import json
from datetime import datetime

import numpy as np

from itntn_env import load_scenario

EPOCH = "2026-06-20T06:00:00.000000"
NOON = "2026-06-20T12:00:00Z"


def satellite(number=1, **changes):
    """OMM keywords, with no more digits than a TLE holds."""
    return {
        "OBJECT_NAME": f"DEMO-{number}",
        "EPOCH": EPOCH,
        "MEAN_MOTION": 15.05491974,
        "ECCENTRICITY": 0.0001234,
        "INCLINATION": 53.0541,
        "RA_OF_ASC_NODE": 12.3456,
        "ARG_OF_PERICENTER": 87.6543,
        "MEAN_ANOMALY": 272.4567,
        "NORAD_CAT_ID": number,
        "BSTAR": 0.00012345,
    } | changes


def scattered(count, first_number=1, **changes):
    """Satellites at random places in one shell."""
    angles = np.random.default_rng(first_number).uniform(0, 360, (count, 2)).round(4).tolist()
    return [
        satellite(first_number + index, RA_OF_ASC_NODE=node, MEAN_ANOMALY=anomaly, **changes)
        for index, (node, anomaly) in enumerate(angles)
    ]


def with_checksum(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


def tle_lines(row):
    """The name, line 1 and line 2."""
    epoch = datetime.fromisoformat(row["EPOCH"])
    day = 1 + (epoch - datetime(epoch.year, 1, 1)).total_seconds() / 86_400
    digits, exponent = f"{row['BSTAR']: .4e}".replace(".", "").split("e")
    number = f"{row['NORAD_CAT_ID']:0>5}"
    first = (
        f"1 {number}U 26001A   {epoch:%y}{day:012.8f}  .00001000  00000+0 "
        f"{digits}{int(exponent) + 1:+d} 0  999"
    )
    second = (
        f"2 {number} {row['INCLINATION']:8.4f} {row['RA_OF_ASC_NODE']:8.4f} "
        f"{round(row['ECCENTRICITY'] * 1e7):07} {row['ARG_OF_PERICENTER']:8.4f} "
        f"{row['MEAN_ANOMALY']:8.4f} {row['MEAN_MOTION']:11.8f}  123"
    )
    return [row["OBJECT_NAME"], with_checksum(first), with_checksum(second)]


def as_tle(rows):
    return "".join(f"{line}\n" for row in rows for line in tle_lines(row))


def as_csv(rows):
    lines = [rows[0], *(row.values() for row in rows)]
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


def as_json(rows):
    return json.dumps(rows, indent=1)


def as_xml(rows):
    tags = ("".join(f"<{key}>{value}</{key}>" for key, value in row.items()) for row in rows)
    messages = "".join(f"<omm><body><segment>{each}</segment></body></omm>\n" for each in tags)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{messages}</ndm>\n'


def as_kvn(rows):
    messages = ({"CCSDS_OMM_VERS": "2.0"} | row for row in rows)
    return "".join(f"{key} = {value}\n" for each in messages for key, value in each.items())


def under_orbits(orbits, overrides=None):
    """Only satellites, over Cape Town, and twelve users who always ask for service."""
    leo = {"orbits": orbits, "height_m": 550e3, "min_elevation_deg": 25, "count": 4, "reuse": 200}
    keys = {
        "extends": "3gpp",
        "episode": {"steps": 60, "tti_s": 10},
        "channel": {"shadowing_correlation": 0.5},
        "area": {"origin": {"lat": -33.92, "lon": 18.42}},
        "users": {"count": 12},
        "services": {"eurllc": {"barred_tiers": []}},
        "tiers": {name: {"count": 0} for name in ("mbs", "lap", "hap")} | {"leo": leo},
    }
    return load_scenario(keys, overrides)


def from_file(folder, rows, write=as_csv, **keys):
    """The `orbits` section for a new file of these satellites."""
    path = folder / f"elements-{len(list(folder.iterdir()))}.txt"
    path.write_text(write(rows))
    return {"model": "elements", "file": str(path), "start": NOON} | keys


def walker(planes=72, per_plane=22, **keys):
    shell = {"planes": planes, "per_plane": per_plane, "inclination_deg": 53, "phasing": 39}
    return {"model": "walker", **shell, "start": NOON} | keys


SPARSE = walker(18, 14, phasing=5)  # at times none is in view, and at times three


def stacked(problems, field):
    return np.array([getattr(problem, field) for problem in problems])
