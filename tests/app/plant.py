"""A small model, and its readings written out in each format by code of the tests' own."""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

EXPORTS = sorted((Path(__file__).parent / "formats" / "exports").glob("*.csv"))
NOON = 1773316800  # 2026-03-12T12:00:00Z

BEARING = {
    "time_unit": "h",
    "inputs": {"load": {"default": 1}},
    "variables": {
        "wear": {
            "initial": {"normal": {"mean": 2.3, "sd": 0.3}},
            "drift": "0.007 * load",
            "volatility": 0.02,
        }
    },
    "sensors": {"vibration": {"value": "wear", "noise": 0.05}},
    "failures": {"worn": "wear >= 7.1"},
}
INSPECTED = {
    "time_unit": "cycle",
    "modes": {
        "seal": {
            "states": {"none": 0, "worn": 1, "torn": 2},
            "initial": "none",
            "transitions": [
                {"from": "none", "to": "worn", "rate": 0.01},
                {"from": "worn", "to": "torn", "rate": 0.01},
            ],
        }
    },
    "sensors": {"damage": {"value": "seal"}},
    "failures": {"torn": "seal == 2"},
}


def register(service, asset, model=BEARING, **settings):
    name = f"plant-{model['time_unit']}-{'-'.join(model.get('sensors', ()))}"
    assert service.client.put(f"/v1/models/{name}", json=model).is_success
    answer = service.client.put(path(asset), json={"model": name, **settings})
    assert answer.is_success, answer.text
    return name


def path(asset, more=""):
    return f"/v1/assets/{quote(asset, safe='')}{more}"


def stored(service, asset):
    """The asset's log, as (time, values) pairs."""
    readings = service.client.get(path(asset, "/readings")).json()["readings"]
    return [(reading["time"], reading["values"]) for reading in readings]


def stamp(milliseconds):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=milliseconds)
    return moment.isoformat().replace("+00:00", "Z")


def hours_on(hours):
    return stamp(round((NOON + hours * 3600) * 1000))


# Each writer takes (milliseconds, channel, value) points, and gives the requests to post.


def as_json(asset, points):
    rows = [{"asset": asset, "time": stamp(ms), "values": {name: v}} for ms, name, v in points]
    return [{"url": "/v1/readings", "json": rows}]


def as_wide_table(asset, points):
    lines = ["Asset;Time;Load;Vibration (mm/s)"]
    for ms, name, value in points:
        cells = f"{value:.17e};" if name == "load" else f";{value:.17e}"
        lines.append(f"{asset};{stamp(ms)};{cells.replace('.', ',')}")
    return [_table("\r\n".join(lines).encode("utf-16"))]


def as_long_table(asset, points):
    lines = [f"{asset}.{name},{stamp(ms)},{value!r}" for ms, name, value in points]
    return [_table("\n".join(["tag,time,value", *lines]))]


def as_line_protocol(asset, points):
    lines = [f"pump,asset={asset} {name}={value!r} {ms}000000" for ms, name, value in points]
    return [{"url": "/api/v2/write", "content": "\n".join(lines)}]


def as_kepware(asset, points):
    values = [{"id": f"Line1.{asset}.{n}", "v": v, "q": True, "t": ms} for ms, n, v in points]
    return [{"url": "/v1/readings/kepware", "json": {"timestamp": 0, "values": values}}]


def as_pi(asset, points):
    streams = [
        {
            "Name": name,
            "Path": f"\\\\af\\plant\\{asset}|{name}",
            "Items": [{"Timestamp": stamp(ms), "Value": value, "Good": True}],
        }
        for ms, name, value in points
    ]
    return [{"url": "/v1/readings/pi", "json": {"Items": streams}}]


def as_omf(asset, points):
    at = {"type": "string", "format": "date-time", "isindex": True}
    properties = {"At": at, "load": {"type": "number"}, "vibration": {"type": "number"}}
    values = [{"At": stamp(ms), name: value} for ms, name, value in points]
    return [
        omf("type", {"id": "Bearing", "classification": "dynamic", "properties": properties}),
        omf("container", {"id": asset, "typeid": "Bearing"}),
        omf("data", {"containerid": asset, "values": values}),
    ]


def omf(kind, *messages, **headers):
    headers = {"messagetype": kind, "messageformat": "json", "omfversion": "1.2", **headers}
    return {"url": "/omf", "headers": headers, "content": json.dumps(messages)}


def _table(content):
    return {"url": "/v1/readings", "content": content, "headers": {"Content-Type": "text/csv"}}


WRITERS = [as_json, as_wide_table, as_long_table, as_line_protocol, as_kepware, as_pi, as_omf]
