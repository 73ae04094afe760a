// The fleet's plan: the failures to expect in a period, and a timeline of the inspections due.

import { download, get, poll } from "./api.js";
import { assetAddress, field, h, loading, notify, numberInput, select, show } from "./dom.js";
import { count, figure, moment, secondsUntil, unitName } from "./words.js";

const PERIODS = [
  [1 / 288, "5 minutes"],
  [1 / 24, "1 hour"],
  [1, "1 day"],
  [7, "7 days"],
  [30, "30 days"],
  [90, "90 days"],
  [365, "1 year"],
];
const BARS = 36;

export function planCard(signal, filters, onPlan) {
  const [body, notes, models] = [h("div.plan", loading()), h("small"), h("div")];
  const [rates, perDay] = [h("div.rates"), new Map()];
  const breakdown = h("details", { hidden: true }, h("summary", "Failures by model"), models);
  const period = select(
    PERIODS.map(([days, text]) => [days, text]),
    { "aria-label": "Period" },
  );
  period.value = localStorage.getItem("remlife-days") ?? 30;

  const query = () => ({
    days: period.value,
    model: filters().model,
    label: filters().label,
    per_day: [...perDay].flatMap(([unit, input]) =>
      input.value > 0 ? `${unit}=${input.value}` : [],
    ),
  });
  const refresh = poll(signal, 5, async (isWanted) => {
    const plan = await get("v1/plan", query());
    if (!isWanted()) return;
    for (const unit of Object.keys(plan.needs_per_day).filter((unit) => !perDay.has(unit))) {
      perDay.set(unit, numberInput({ min: 0, onchange: refresh }));
      rates.append(field(`Usage a day, in ${unitName(unit)}`, perDay.get(unit)));
    }
    show(body, failures(plan), inspections(plan));
    show(notes, caveats(plan));
    show(models, byModel(plan));
    breakdown.hidden = Object.keys(plan.failures_by_model).length < 2;
    onPlan(plan);
  });
  period.onchange = () => {
    localStorage.setItem("remlife-days", period.value);
    refresh();
  };

  function saver(text, format) {
    const save = () => download(`inspections.${format}`, "v1/plan", { ...query(), format });
    const onclick = () => save().catch((error) => notify(error.message));
    return h("button", { onclick, "aria-label": `Download ${text}` }, `↓ ${text}`);
  }
  const head = h(
    "div.tools",
    h("h2", "Plan ahead"),
    period,
    saver("CSV", "csv"),
    saver("Calendar", "ics"),
  );
  return {
    element: h("section.card", { "aria-label": "Plan" }, head, body, notes, rates, breakdown),
    refresh,
  };
}

const expected = (some) => figure(Number(some.expected.toFixed(some.expected < 1 ? 2 : 1)));

const spread = ({ quantiles }) =>
  [...new Set([quantiles["0.05"], quantiles["0.95"]])].map((number) => figure(number)).join(" to ");

function failures({ failures }) {
  return h(
    "div",
    h("h3", "Failures to expect, if nothing is done"),
    h("p.headline", h("strong", expected(failures)), ` 90% likely: ${spread(failures)}`),
    h("p.note", `Hold ${count(failures.quantiles["0.95"], "spare")} to be 95% sure of enough.`),
  );
}

function byModel(plan) {
  const rows = Object.entries(plan.failures_by_model).map(([name, some]) =>
    h(
      "tr",
      h("th", { scope: "row" }, name),
      [figure(some.assets), expected(some), spread(some)].map((text) => h("td", text)),
    ),
  );
  const head = ["Model", "Assets", "Expected", "90% likely"].map((name) =>
    h("th", { scope: "col" }, name),
  );
  return h("table", h("thead", h("tr", head)), h("tbody", rows));
}

function caveats({ past_horizon: outlasted, needs_per_day: untimed }) {
  return [
    outlasted > 0 &&
      `There may be more failures: the period outlasts the forecast of ${count(outlasted, "asset")}. `,
    Object.entries(untimed).map(
      ([unit, assets]) =>
        `Left out until you give a usage: ${count(assets, "asset")} timed in ${unitName(unit)}. `,
    ),
  ];
}

function inspections({ inspections: due, end }) {
  const [late, coming] = [true, false].map((overdue) =>
    due.filter((row) => row.overdue === overdue),
  );
  const first = due
    .slice(0, 3)
    .map(({ asset }, index) => [
      index ? ", " : "First: ",
      h("a", { href: assetAddress(asset) }, asset),
    ]);
  return h(
    "div",
    h("h3", "Inspections due"),
    h(
      "p.headline",
      h("strong", due.length.toLocaleString("en")),
      late.length > 0 && h("b.late", ` ${late.length.toLocaleString("en")} overdue`),
      h("span.first", first),
    ),
    due.length ? timeline(late, coming, end) : h("p.note", "None in this period."),
  );
}

/** It ends soon after the last inspection, so that a fleet with short lives is not one bar. */
function timeline(late, coming, end) {
  const last = coming.length ? 1.1 * secondsUntil(coming.at(-1).due) : Infinity;
  const reach = Math.min(
    secondsUntil(end),
    Math.max(2 ** Math.ceil(Math.log2(Math.max(last, 1))), 256),
  );
  const bins = Array.from({ length: BARS }, () => []);
  for (const row of coming) {
    bins[Math.max(Math.min(Math.floor((secondsUntil(row.due) / reach) * BARS), BARS - 1), 0)].push(
      row,
    );
  }
  const tallest = Math.max(2, ...bins.map((rows) => rows.length));
  const at = (share) => moment(Date.now() + 1000 * reach * share, reach < 4 * 86_400);
  function bar(selector, rows, when) {
    const names =
      rows
        .slice(0, 5)
        .map((row) => row.asset)
        .join(", ") + (rows.length > 5 ? ", …" : "");
    const title = `${when}: ${count(rows.length, "inspection")} (${names})`;
    const style = `--share: ${Math.min(rows.length / tallest, 1)}`;
    return rows.length
      ? h(selector, { style, title, role: "img" }, h("span", rows.length))
      : h("i");
  }
  return h(
    "div.timeline",
    { role: "group", "aria-label": "Timeline of inspections" },
    late.length > 0 &&
      h("div.overdue", h("div.bars", bar("i.bar", late, "Overdue")), h("div.ticks", "Overdue")),
    h(
      tallest > 99 ? "div.coming.dense" : "div.coming",
      h(
        "div.bars",
        bins.map((rows, index) => bar("i.bar", rows, `From ${at(index / BARS)}`)),
      ),
      h(
        "div.ticks",
        ["Now", at(1 / 3), at(2 / 3), at(1)].map((text) => h("span", text)),
      ),
    ),
  );
}
