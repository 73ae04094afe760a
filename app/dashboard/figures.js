// What each of an asset's charts shows. Each function returns a figure for plot.js.

import { band, colour, line, rule } from "./plot.js";
import { figure, scaleFor, secondsPer } from "./words.js";

const REACHES = [0.9, 1.2, 1.5, 1.8, 2.1, 2.4];
const AFTER = { xanchor: "left" };

/** Dates if the asset's ages follow the calendar, and otherwise ages in a unit that suits. */
function ageAxis({ origin, time_unit: unit }, oldest) {
  const date = (age) => new Date(1000 * (origin + age * secondsPer(unit)));
  if (origin !== null && date(oldest).getFullYear() < 9000) return [date, { type: "date" }];
  const { name, size } = scaleFor(oldest, unit);
  return [(age) => age / size, { type: "linear", title: `Age (${name})`, hoverformat: ".4~g" }];
}

function extent(values) {
  const known = values.filter((value) => value !== null);
  return known.length ? [Math.min(...known), Math.max(...known)] : [0, 1];
}

/** The readings, the filtered state along them, and its future up to the limit. */
export function course(track, future, group, name, title) {
  const [past, ahead] = [track[group][name]?.quantiles, future[group][name]?.quantiles];
  const readings = group === "sensors" ? track.readings[name] : null;
  const limits = future[group][name]?.limits ?? [];
  const ages = future.after.map((after) => future.age + after);
  const [place, x] = ageAxis(track, ages.at(-1));
  const [before, later] = [track.age.map(place), ages.map(place)];
  const traces = [];
  if (readings?.age.length) {
    const marker = {
      color: colour("muted"),
      size: readings.age.length > 150 ? 3.5 : 6,
      opacity: 0.6,
    };
    traces.push({
      name: "Readings",
      x: readings.age.map(place),
      y: readings.value,
      mode: "markers",
      marker,
    });
  }
  if (past) {
    traces.push(
      band("", before, past["0.05"], past["0.95"]),
      line("Filtered", before, past["0.5"], "accent"),
    );
  }
  if (ahead && ages.length > 1) {
    traces.push(
      line("Forecast", later, ahead["0.5"], "accent", { dash: "dash" }),
      band("50%, 90%", later, ahead["0.05"], ahead["0.95"]),
      band("", later, ahead["0.25"], ahead["0.75"]),
    );
  }

  // The fan is cut off at a limit, and a wild reading must not flatten the rest.
  const sorted = readings ? readings.value.toSorted((a, b) => a - b) : [];
  const trim = past ? Math.ceil(sorted.length / 100) : 0;
  const seen = [sorted[trim] ?? null, sorted.at(-1 - trim) ?? null, ...(past?.["0.5"] ?? [])];
  const [level, values] = [ahead?.["0.5"][0], limits.map(({ value }) => value)];
  const floor = Math.max(...values.filter((value) => value < level));
  const ceiling = Math.min(...values.filter((value) => value >= level));
  const fan = ahead ? [...ahead["0.05"], ...ahead["0.95"]].filter((value) => value !== null) : [];
  const [low, high] = extent([
    ...seen,
    ...values,
    ...fan.map((value) => Math.min(Math.max(value, floor), ceiling)),
  ]);
  const margin = (high - low || Math.abs(high) || 1) / 9;
  const shapes = [
    ...limits.map(({ cause, value }) =>
      rule(
        "y",
        value,
        `Limit${cause === "limit" ? "" : ` (${cause})`}: ${figure(value, 4)}`,
        "bad",
      ),
    ),
    ...track.events.map(({ age, kind }) => rule("x", place(age), kind, "muted")),
  ];
  if (ages.length > 1) shapes.push(rule("x", later[0], "last reading", "muted", AFTER));
  return {
    traces,
    shapes,
    x,
    y: { title, range: [low - margin, high + margin] },
    showlegend: true,
  };
}

/** Up to where nearly every life has ended, but not far into a long tail. */
function afterAxis(forecasts) {
  const ends = forecasts.map(({ curve, rul: { quantiles } }) =>
    Math.min(
      1.3 * (quantiles["0.95"] ?? Infinity),
      8 * (quantiles["0.5"] ?? Infinity),
      curve.after.at(-1),
    ),
  );
  const seen = ends.filter((_, index) => forecasts[index].rul.quantiles["0.05"] !== null);
  const end = Math.max(...(seen.length ? seen : ends)) || 1;
  const { name, size } = scaleFor(end, forecasts[0].time_unit);
  return [
    size,
    { title: `After the last reading (${name})`, range: [0, end / size], hoverformat: ".3~g" },
  ];
}

const CHANCE = { tickformat: ".0%", hoverformat: ".1%", range: [0, 1.04], dtick: 0.25 };

function survival(name, { curve }, size, color, style) {
  return line(
    name,
    curve.after.map((after) => after / size),
    curve.reliability,
    color,
    style,
  );
}

export function reliability(forecast) {
  const [size, x] = afterAxis([forecast]);
  const { interval } = forecast.next_inspection;
  const shapes = interval ? [rule("x", interval / size, "inspect", "muted", AFTER)] : [];
  return { traces: [survival("Still working", forecast, size, "accent")], shapes, x, y: CHANCE };
}

export function comparison(answer) {
  const [size, x] = afterAxis([answer.baseline, answer]);
  const traces = [
    survival("As it is", answer.baseline, size, "accent"),
    survival("With the change", answer, size, "other", { dash: "dash" }),
  ];
  return { traces, x, y: { ...CHANCE, title: "Still working" } };
}

/** Averaged over short windows of several widths, since a curve may be rough, or go in steps. */
export function density(forecast) {
  const [size, x] = afterAxis([forecast]);
  const { after, reliability } = forecast.curve;
  function working(time) {
    const next = after.findIndex((known) => known > time);
    if (next < 1) return reliability.at(next);
    const share = (time - after[next - 1]) / (after[next] - after[next - 1]);
    return reliability[next - 1] + share * (reliability[next] - reliability[next - 1]);
  }
  const step = x.range[1] / 80;
  const times = Array.from({ length: 81 }, (_, index) => index * step);
  function over(time, reach) {
    const [from, to] = [Math.max(time - reach * step, 0), time + reach * step];
    return (working(from * size) - working(to * size)) / (to - from);
  }
  const heights = times.map((time) =>
    REACHES.reduce((sum, reach) => sum + over(time, reach) / REACHES.length, 0),
  );
  const trace = line("Density", times, heights, "accent", { shape: "spline" });
  const y = { rangemode: "tozero", showticklabels: false, showgrid: false };
  return { traces: [{ ...trace, fill: "tozeroy", fillcolor: colour("band") }], x, y };
}

/** The forecasts of the present life. */
export function movement(history, forecast) {
  const known = history.filter(({ age }) => age !== null);
  if (!(known.at(-1)?.age >= forecast.age)) known.push(forecast);
  const life = known.slice(
    Math.max(
      known.findLastIndex(({ age }, index) => age < known[index - 1]?.age),
      0,
    ),
  );
  const [place, x] = ageAxis({ origin: null, time_unit: forecast.time_unit }, forecast.age);
  const times = life.map(({ age }) => place(age));
  const [low, median, high] = ["0.05", "0.5", "0.95"].map((level) =>
    life.map(({ rul }) => rul.quantiles[level]),
  );
  const top = Math.min(
    extent([...low, ...median, ...high])[1],
    4 * (median.findLast(Boolean) + forecast.age) || Infinity,
  );
  const { name, size } = scaleFor(top, forecast.time_unit);
  const scaled = (values) => values.map((value) => value && value / size);
  const traces = [
    band("", times, scaled(low), scaled(high.map((value) => value ?? 2 * top))),
    {
      ...line("Median", times, scaled(median), "accent"),
      mode: life.length > 12 ? "lines" : "lines+markers",
    },
  ];
  if (life.length === 1) {
    traces.push(
      line("90% likely", [times[0], times[0]], scaled([low[0], high[0] ?? 2 * top]), "band", {
        width: 10,
      }),
    );
  }
  const y = { title: `Life left (${name})`, range: [0, (1.05 * top) / size || 1] };
  return { traces, x: { ...x, rangemode: "tozero" }, y, showlegend: false };
}
