"""A model whose answers have closed forms, shared so that it is compiled once."""

from scipy import stats

DRIFT, VOLATILITY, LIMIT = 0.5, 1.0, 20.0


def wiener(**changes):
    return {
        "time_unit": "h",
        "step": 0.25,
        "parameters": {"speed": DRIFT, "limit": LIMIT},
        "variables": {"wear": {"initial": 0, "drift": "speed", "volatility": VOLATILITY}},
        "sensors": {"depth": {"value": "wear", "noise": 0.05}},
        "failures": {"worn": "wear >= limit"},
    } | changes


def life_from(wear, speed=DRIFT):
    """The first passage of a Wiener process is inverse Gaussian."""
    shape = ((LIMIT - wear) / VOLATILITY) ** 2
    return stats.invgauss((LIMIT - wear) / speed / shape, scale=shape)


def put_model(service, name, **changes):
    response = service.client.put(f"/v1/models/{name}", json=wiener(**changes))
    assert response.is_success, response.text
    return name


def add_asset(service, address, model, depths=(), **settings):
    """Register an asset, send it depths by time, and return its settled forecast."""
    response = service.client.put(f"/v1/assets/{address}", json={"model": model, **settings})
    assert response.is_success, response.text
    asset = response.json()["asset"]
    rows = [{"asset": asset, "time": t, "values": {"depth": d}} for t, d in dict(depths).items()]
    if rows:
        assert service.client.post("/v1/readings", json=rows).json()["accepted"] == len(rows)
    return service.forecast(asset)
