// The fleet, most urgent first. The service filters and pages, so a large one costs no more to show.

import { get, poll } from "./api.js";
import { assetAddress, badge, h, loading, options, show } from "./dom.js";
import { planCard } from "./plan.js";
import { lifeWords } from "./verdict.js";
import { count, deadline, fromNow, moment, secondsUntil } from "./words.js";

const PAGE = 50;
const COLUMNS = [
  "Asset",
  "Status",
  "Remaining life",
  "Likely cause",
  "Next inspection",
  "Last reading",
];

const filters = () => Object.fromEntries(new URLSearchParams(location.hash.split("?")[1]));

function address(changes) {
  const kept = Object.entries({ ...filters(), page: "", ...changes }).filter(([, value]) => value);
  return kept.length ? `#/?${new URLSearchParams(kept)}` : "#/";
}

export function fleetPage(signal) {
  const [tabs, chosenLabel, list] = [h("div.tabs"), h("div"), h("div", loading())];
  const search = h("input", { type: "search", placeholder: "Search", "aria-label": "Search" });
  const model = h("select", { "aria-label": "Model" }, options([["", "All models"]]));
  let [counts, scope, typing] = [null, null, 0];

  const plan = planCard(signal, filters, (found) => {
    counts = { ...found.statuses, silent: found.silent };
    show(tabs, statusTabs(counts));
  });
  const refresh = poll(signal, 3, async (isWanted) => {
    const { page: number, status, model, label, search } = filters();
    const offset = PAGE * Math.max((parseInt(number) || 1) - 1, 0);
    const kind = status === "silent" ? { silent: true } : { status };
    const fleet = await get("v1/assets", { model, label, search, ...kind, offset, limit: PAGE });
    if (!isWanted()) return;
    if (!fleet.total && !(status || model || label || search)) location.replace("#/begin");
    else show(list, fleet.assets.length ? [table(fleet.assets), pager(fleet)] : nothing());
  });
  poll(signal, 60, async () => {
    const names = (await get("v1/models")).models.map(({ name }) => name);
    show(model, options([["", "All models"], ...names]));
    model.value = filters().model ?? "";
  });

  function follow() {
    const now = filters();
    if (document.activeElement !== search) search.value = now.search ?? "";
    model.value = now.model ?? "";
    show(tabs, statusTabs(counts));
    const clear = { href: address({ label: "" }), "aria-label": `Clear ${now.label}` };
    show(chosenLabel, now.label && h("a.chip", clear, `${now.label} ✕`));
    const before = scope;
    scope = JSON.stringify([now.model, now.label]);
    if (before !== null) refresh();
    if (before !== null && before !== scope) plan.refresh();
  }
  addEventListener("hashchange", follow, { signal });
  signal.addEventListener("abort", () => clearTimeout(typing));
  model.onchange = () => location.assign(address({ model: model.value }));
  search.oninput = () => {
    clearTimeout(typing);
    typing = setTimeout(() => location.replace(address({ search: search.value })), 200);
  };
  follow();

  const tools = h("div.tools", tabs, chosenLabel, search, model);
  return h(
    "div.page",
    h("h1", "Fleet"),
    plan.element,
    h("section.card.list", { "aria-label": "Assets" }, tools, list),
  );
}

function statusTabs(counts) {
  const chosen = filters().status ?? "";
  const { silent, ...statuses } = counts ?? {};
  const total = Object.values(statuses).reduce((sum, number) => sum + number, 0);
  return ["", "failed", "mismatch", "silent", "error"].map((status) => {
    const number = status ? (counts?.[status] ?? 0) : total;
    return h(
      number ? "a" : "a.none",
      { href: address({ status }), "aria-current": status === chosen && "true" },
      status ? badge(status) : "All",
      counts && h("b", ` ${number.toLocaleString("en")}`),
    );
  });
}

const nothing = () => h("p.empty", "No asset matches. ", h("a", { href: "#/" }, "Show them all"));

function table(assets) {
  // The bars of one model's assets share a scale.
  const scales = new Map();
  for (const { model, rul } of assets) {
    scales.set(model, Math.max(scales.get(model) ?? 0, ...Object.values(rul.quantiles)));
  }
  const head = h(
    "tr",
    COLUMNS.map((name) =>
      h("th", { scope: "col" }, name, name === "Remaining life" && " (median, and 90% interval)"),
    ),
  );
  return h(
    "table.fleet",
    h("thead", head),
    h(
      "tbody",
      assets.map((asset) => row(asset, scales.get(asset.model))),
    ),
  );
}

function row(asset, scale) {
  const status = asset.status ?? "waiting";
  const hasFigures = status !== "waiting" && status !== "error";
  const labels = Object.entries(asset.labels).map(([name, value]) =>
    h("a.chip", { href: address({ label: `${name}=${value}` }) }, `${name}: ${value}`),
  );
  const cells = [
    h(
      "div.badges",
      (status !== "ok" || !asset.silent) && badge(status),
      asset.silent && badge("silent"),
    ),
    hasFigures ? life(asset, scale) : h("small.clipped", asset.detail ?? ""),
    asset.rul.quantiles["0.05"] === null ? "" : (asset.cause ?? ""),
    hasFigures ? inspection(asset) : "",
    asset.last_reading ? fromNow(asset.last_reading) : "None yet",
  ];
  return h(
    `tr.${status === "ok" && asset.silent ? "silent" : status}`,
    h(
      "th",
      { scope: "row" },
      h("a.name", { href: assetAddress(asset.asset) }, asset.asset),
      h("small", asset.model, labels),
    ),
    cells.map((cell, index) => h("td", { "data-column": COLUMNS[index + 1] }, cell)),
  );
}

function life(asset, scale) {
  const [median, spread] = lifeWords(asset);
  const [low, middle, high] = ["0.05", "0.5", "0.95"].map((level) =>
    Math.min((asset.rul.quantiles[level] ?? Infinity) / scale, 1).toFixed(3),
  );
  const style = `--low: ${low}; --middle: ${middle}; --high: ${high}`;
  const bar = asset.rul.quantiles["0.05"] > 0 ? h("span.interval", { style }) : null;
  return h("div.life", h("div", median, h("small", spread)), bar);
}

function inspection({ status, next_inspection: { interval, due }, time_unit: unit }) {
  if (status !== "ok" || interval === 0) return h("b.late", "Now");
  if (interval === null) return "None due";
  if (!due) return [`within ${deadline(interval, unit)}`, h("small", "of its last reading")];
  if (secondsUntil(due) < 0) return [h("b.late", "Overdue"), h("small", `since ${moment(due)}`)];
  return [fromNow(due), h("small", moment(due))];
}

function pager({ total, offset, assets }) {
  const [page, last] = [offset / PAGE + 1, offset + assets.length];
  const link = (text, number, exists) =>
    h("a.button", { href: exists && address({ page: number }) }, text);
  if (total <= PAGE) return h("div.pager", `${count(total, "asset")}, most urgent first`);
  const shown = `${(offset + 1).toLocaleString("en")} to ${last.toLocaleString("en")}`;
  return h(
    "div.pager",
    h("span", `${shown} of ${count(total, "asset")}, most urgent first`),
    link("Previous", page - 1, page > 1),
    link("Next", page + 1, last < total),
  );
}
