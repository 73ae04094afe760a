"""The shapes of the answers, for OpenAPI. Routes send stored bytes; tests hold them to these."""

from datetime import datetime
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, Field

from engine.store import Asset

Status = Literal["ok", "failed", "mismatch", "error"]
STATUSES: tuple[Status, ...] = get_args(Status)

Chance = Annotated[float, Field(ge=0, le=1, examples=[0.99])]
Span = Annotated[float, Field(ge=0, examples=[211.0])]
Id = Annotated[str, Field(examples=["P-101"])]
ModelName = Annotated[str, Field(examples=["pump-valve"])]
Unit = Annotated[str, Field(description="Of every age and span.", examples=["s"])]
Pending = Annotated[int, Field(description="How many reading times still wait.", examples=[0])]
Time = Annotated[datetime | float, Field(description="As it was sent: an age or a timestamp.")]


class LifeSummary(BaseModel):
    """The remaining life, given that the asset works. A figure past the horizon is null."""

    mean: Span | None
    quantiles: dict[str, Span | None] = Field(examples=[{"0.05": 150, "0.5": 398, "0.95": 656}])


class RemainingLife(LifeSummary):
    """The remaining life, given that the asset works. A figure past the horizon is null."""

    sd: Span | None
    standard_error: float | None = Field(description="Of the mean.", examples=[0.5])
    beyond_horizon: Chance | None = Field(description="The share of lives past the horizon.")


class Curve(BaseModel):
    """The chance of working `after` this much more, to be interpolated linearly."""

    after: list[float] = Field(examples=[[0, 200, 400]])
    reliability: list[float] = Field(examples=[[1, 0.91, 0.49]])
    density: list[float] = Field(examples=[[0, 0.0011, 0.0028]])


class InspectionSummary(BaseModel):
    interval: Span | None = Field(description="The longest span within the accepted risk.")
    due: datetime | None = Field(description="Its end, where the asset has a clock.")


class NextInspection(InspectionSummary):
    risk: float | None = Field(examples=[0.1])
    schedule: list[Span] = Field(
        [], description="The spans to the next five, if each finds the asset working."
    )


class Refit(BaseModel):
    """New values that the asset's own readings gave its parameters. Only with `refit`."""

    number: int = Field(description="From 1, in the asset's present life.", examples=[1])
    age: float = Field(examples=[42])
    parameters: dict[str, float] = Field(examples=[{"reactor_growth": 0.025}])


class Replacement(BaseModel):
    """When to replace for the lowest long-run cost. Only with `costs`."""

    advice: Literal["replace", "run_to_failure", "not_within_horizon"]
    after: Span | None = Field(description="Null unless the advice is to replace.")
    due: datetime | None = Field(description="Its end, where the asset has a clock.")
    cost_rate: float | None
    run_to_failure_cost_rate: float | None


class Method(BaseModel):
    filter: str | None = Field(examples=["grid"])
    forecast: str | None = Field(examples=["monte-carlo"])
    paths: int | None = Field(examples=[100_000])


class _Figures(BaseModel):
    asset: Id
    model: ModelName
    age: float | None = Field(description="At the last reading.", examples=[300])
    readings: int = Field(description="How many reading times it covers.", examples=[300])
    settled: bool = Field(description="Whether it is up to date and has its full precision.")
    reliability: Chance | None = Field(description="That no failure has happened by `age`.")
    mission_reliability: Chance | None = Field(description="That none does by `age + mission`.")
    detail: str | None = Field(None, description="What is amiss, if anything.")


class _Outlook(_Figures):
    time_unit: Unit
    status: Status
    mismatch: bool = Field(False, description="The readings contradict the model, failed or not.")
    set_aside: int = Field(0, description="How many values were too far off to be believed.")
    rul: RemainingLife
    causes: dict[str, Chance] = Field(examples=[{"valve": 0.81, "pump": 0.19}])
    next_inspection: NextInspection
    replacement: Replacement | None = None
    refits: list[Refit] = Field([], description="The latest 20, oldest first.")
    method: Method


class Forecast(_Outlook):
    """An asset's forecast. With the status `error`, its figures are null."""

    pending: Pending
    curve: Curve


class PastForecast(_Outlook):
    time: Time | None


class History(BaseModel):
    asset: Id
    history: list[PastForecast] = Field(description="Oldest first.")


class FleetEntry(_Figures):
    """An asset's main figures. They and its status are null until its first forecast."""

    pending: Pending
    labels: dict[str, str] = Field(examples=[{"site": "north"}])
    time_unit: Unit | None
    seconds_per_unit: float | None = Field(description="Null for a unit of usage.", examples=[1])
    status: Status | None
    rul: LifeSummary
    cause: str | None = Field(description="The likeliest.", examples=["valve"])
    next_inspection: InspectionSummary
    silent: bool = Field(description="Whether its readings have stopped coming.")
    last_reading: datetime | None = Field(description="When it was taken, or else arrived.")


class Fleet(BaseModel):
    total: int = Field(description="How many assets pass the filters.", examples=[1])
    offset: int
    limit: int = Field(examples=[100])
    assets: list[FleetEntry]


class RegisteredAsset(Asset):
    asset: Id
    model_version: int = Field(examples=[1])


class Chances(BaseModel):
    reliability: list[Chance | None] = Field(examples=[[0.91, 0.49]])
    standard_error: list[float | None] = Field(examples=[[0.0009, 0.0016]])


class Reliability(Chances):
    """The chance of working after each span, given that it works now. Null past the horizon."""

    after: list[float] = Field(examples=[[200, 400]])
    causes: dict[str, Chances] = Field({}, description="Only with `by_cause`.")


class Estimate(BaseModel):
    mean: float | None = Field(examples=[4.2e-6])
    sd: float | None = Field(examples=[5.1e-8])


class DerivedEstimate(Estimate):
    probabilities: dict[str, float] = Field(
        {}, description="Of each value, where modes decide it.", examples=[{"3.5": 0.8, "2": 0.2}]
    )


class State(BaseModel):
    """What the readings say of the asset now."""

    modes: dict[str, dict[str, float]] = Field(examples=[{"pump": {"3": 0.1, "2": 0.9}}])
    variables: dict[str, Estimate]
    parameters: dict[str, Estimate]
    derived: dict[str, DerivedEstimate]


class StoredReading(BaseModel):
    asset: Id
    time: Time
    values: dict[str, float] = Field(examples=[{"leak_area": 2.1e-8}])


class StoredReadings(BaseModel):
    asset: Id
    more: bool = Field(description="Whether `limit` left some out.")
    readings: list[StoredReading] = Field(description="Oldest first, in the form that is posted.")


class ModelSummary(BaseModel):
    name: ModelName
    version: int = Field(examples=[1])
    builtin: bool
    description: str
    time_unit: Unit
    sensors: list[str] = Field(examples=[["leak_area"]])
    inputs: list[str] = Field(examples=[[]])
    causes: list[str] = Field(examples=[["valve", "pump"]])


class ModelDetails(ModelSummary):
    filter: str = Field(examples=["grid"])
    filter_reason: str
    assets: int = Field(description="How many use it.")
    definition: dict[str, Any] = Field(description="The model itself, in the form that is put.")


class Catalogue(BaseModel):
    models: list[ModelSummary]


class Health(BaseModel):
    status: Literal["ok"]


class Readiness(Health):
    workers: int = Field(examples=[1])
    warnings: list[str] = Field(description="Settings under which the store can lose data.")
