// What to do about an asset and by when, and the figures that this rests on.

import { h } from "./dom.js";
import {
  deadline,
  figure,
  fromNow,
  moment,
  percent,
  range,
  scaleFor,
  secondsUntil,
  span,
} from "./words.js";

/** The time to act by: "by 14:05 (in 3 minutes)", "within 12 days", or "now". */
function when(after, due, unit) {
  if (after === 0) return "now";
  if (!due) return `within ${deadline(after, unit)} of its last reading`;
  if (secondsUntil(due) <= -5) return `now: that was due ${fromNow(due)}`;
  return secondsUntil(due) < 5 ? "now" : `by ${moment(due)} (${fromNow(due)})`;
}

function advice(forecast, isSilent) {
  const { status, time_unit: unit, next_inspection: next, replacement } = forecast;
  if (status === "error") return "Mend this asset's model or settings: it has no forecast.";
  if (status === "failed") {
    if (forecast.reliability < 0.001) return "Repair or replace it now: it has failed.";
    return `Inspect it now: the chance that it has failed is ${percent(1 - forecast.reliability)}.`;
  }
  if (status === "mismatch")
    return "Check it and its sensors now: the readings contradict its model.";
  if (forecast.method.filter === "trend" && forecast.readings < 2) {
    return "Send more readings: a trend needs at least two.";
  }
  const replace =
    replacement?.advice === "replace" && when(replacement.after, replacement.due, unit);
  if (replace && replacement.after <= (next.interval ?? Infinity)) return `Replace it ${replace}.`;
  if (next.interval === null) {
    if (isSilent) return "Find out why its readings have stopped.";
    const horizon = deadline(forecast.curve.after.at(-1), unit);
    return `No inspection is due in the ${horizon} that the forecast covers.`;
  }
  const then = replace ? `, and plan to replace it ${replace}` : "";
  return `Inspect it ${when(next.interval, next.due, unit)}${then}.`;
}

function caveats(forecast, entry) {
  const doubtful =
    forecast.status === "ok" && forecast.reliability < 1 - forecast.next_inspection.risk;
  return [
    doubtful &&
      `There is a ${percent(1 - forecast.reliability)} chance that it has failed already.`,
    forecast.detail,
    entry?.silent && `It has gone silent: the last reading was ${fromNow(entry.last_reading)}.`,
  ].filter(Boolean);
}

const fact = (name, value, note) =>
  h("div", h("dt", name), h("dd", h("strong", value), h("small", note)));

export function lifeWords({ rul, time_unit: unit }) {
  const [low, median, high] = ["0.05", "0.5", "0.95"].map((level) => rul.quantiles[level]);
  if (high === 0) return ["None", ""];
  return [
    median === null ? "Past the horizon" : span(median, unit),
    low === null ? "" : range(low, high, unit),
  ];
}

function costFact({ replacement, age, rul, time_unit: unit }) {
  const { advice, after, cost_rate: rate, run_to_failure_cost_rate: unplanned } = replacement;
  const { word, size } = scaleFor(age + (after ?? rul.mean), unit);
  const cost = (value) => `${figure(value * size)} per ${word}`;
  if (advice === "not_within_horizon")
    return fact("Replacement", "Not yet", "None pays within the horizon");
  if (advice === "run_to_failure")
    return fact("Replacement", "Run to failure", `Cheapest, at ${cost(rate)}`);
  const beside = unplanned > rate ? `, against ${figure(unplanned * size)} if run to failure` : "";
  const note = rate === null ? "" : `Costs ${cost(rate)}${beside}`;
  return fact("Replacement", after ? `After ${deadline(after, unit)}` : "Now", note);
}

function facts(forecast) {
  const { next_inspection: next, mission_reliability: mission, time_unit: unit } = forecast;
  const [life, spread] = lifeWords(forecast);
  const interval = next.interval === null ? "Past the horizon" : deadline(next.interval, unit);
  return h(
    "dl.facts",
    fact("Remaining life", life, spread && `90% likely: ${spread}`),
    fact(
      "Inspection interval",
      next.interval === 0 ? "None" : interval,
      `At a risk of ${percent(next.risk)}`,
    ),
    fact("Reliability", percent(forecast.reliability), "That it has not failed yet"),
    mission !== null && fact("Mission reliability", percent(mission), "That it lasts its mission"),
    forecast.replacement && costFact(forecast),
  );
}

/** `entry` is the asset's line in the fleet, if it is known. */
export function verdict(forecast, entry) {
  return h(
    `section.card.verdict.${forecast.status}`,
    { "aria-label": "What to do" },
    h("p.advice", advice(forecast, entry?.silent)),
    caveats(forecast, entry).map((text) => h("p.caveat", text)),
    forecast.status !== "error" && facts(forecast),
  );
}
