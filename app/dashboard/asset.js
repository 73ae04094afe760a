// One asset: what to do, why, and the forms that act on it.

import { assetPath, get, poll } from "./api.js";
import { badge, card, h, loading, notify, options, show } from "./dom.js";
import { course, density, movement, reliability } from "./figures.js";
import { chart } from "./plot.js";
import { recordInspection, recordMaintenance, statesOf } from "./record.js";
import { verdict } from "./verdict.js";
import { whatIfCard } from "./what-if.js";
import { count, figure, fromNow, moment, percent, span } from "./words.js";

const GROUPS = { sensors: "Sensor", variables: "Variable", derived: "Derived" };

export function assetPage(signal, id) {
  const [status, about, buttons] = [h("div.badges"), h("p.note"), h("div.actions")];
  const [top, body] = [h("div", h("section.card", loading())), h("div.page")];
  let [forecast, entry, mounted, leaving] = [null, null, null, null];

  const refresh = poll(signal, 2, async (isWanted) => {
    try {
      const latest = await get(assetPath(id, "/rul"));
      if (!isWanted()) return;
      forecast = latest;
    } catch (error) {
      if (error.status !== 404 && error.status !== 422) throw error;
      body.hidden = buttons.hidden = true;
      return show(
        top,
        h("p.card.empty", "There is no such asset. ", h("a", { href: "#/" }, "See the fleet")),
      );
    }
    describe();
    if (mounted?.settings.model !== forecast.model) mountDetails((mounted = await settingsOf(id)));
    buttons.hidden = false;
    body.hidden = forecast.status === "error";
  });
  poll(signal, 10, async () => {
    entry = (await get("v1/assets", { search: id, limit: 1000 })).assets.find(
      ({ asset }) => asset === id,
    );
    if (forecast && entry) describe();
  });

  function describe() {
    show(status, badge(forecast.status), entry?.silent && badge("silent"));
    show(about, summary(forecast, entry));
    show(top, verdict(forecast, entry));
  }

  function mountDetails(asset) {
    leaving?.abort();
    leaving = new AbortController();
    const ended = AbortSignal.any([signal, leaving.signal]);
    const { cards, redraw } = detailCards(ended, asset, () => forecast);
    const recorder = (text, record) => h("button", { onclick: () => act(record) }, text);
    async function act(record) {
      try {
        if (!(await record(asset))) return;
        notify("Recorded.");
        await get(assetPath(id, "/rul"), { wait: 2 });
        await refresh();
        redraw();
      } catch (error) {
        notify(error.message);
      }
    }
    body.replaceChildren(...cards, whatIfCard(ended, asset));
    buttons.replaceChildren(recorder("Record maintenance", recordMaintenance));
    if (asset.model.sensors.length)
      buttons.prepend(recorder("Record inspection", recordInspection));
  }

  return h(
    "div.page",
    h("div.heading", h("div", h("div.title", h("h1", id), status), about), buttons),
    top,
    body,
  );
}

async function settingsOf(id) {
  const settings = await get(assetPath(id));
  return { id, settings, model: await get(`v1/models/${encodeURIComponent(settings.model)}`) };
}

function summary(forecast, entry) {
  const parts = [
    forecast.model,
    forecast.age !== null && `age ${span(forecast.age, forecast.time_unit)}`,
    count(forecast.readings, "reading"),
    forecast.set_aside && `${forecast.set_aside} set aside`,
    entry?.last_reading && secondsOld(entry) > 30 && `last ${fromNow(entry.last_reading)}`,
    ...Object.entries(entry?.labels ?? {}).map(([name, value]) => `${name}: ${value}`),
    forecast.pending > 1 && `${count(forecast.pending, "reading")} waiting`,
  ];
  return parts.filter(Boolean).join(" · ");
}

const secondsOld = (entry) => (Date.now() - new Date(entry.last_reading)) / 1000;

function detailCards(signal, { id, model }, latest) {
  const [main, curve, spread, moved] = Array.from({ length: 4 }, () => chart(signal));
  const [state, causes, events] = Array.from({ length: 3 }, () => h("div", loading()));
  const quantity = h("select", { "aria-label": "Quantity", onchange: () => drawCourse() });
  const head = h("div.tools", h("h2", "Readings and forecast"), quantity);
  const refusal = h("p.problem");
  const courseCard = h(
    "section.card.course",
    { "aria-label": "Readings and forecast" },
    head,
    refusal,
    main.element,
  );
  const cards = [
    courseCard,
    h(
      "div.cards",
      card("Chance of still working", curve.element),
      card("When it will fail", spread.element),
      card("How the forecast has moved", moved.element),
    ),
    h(
      "div.cards",
      card("State now", state),
      card("What will fail first", causes),
      card("Events", events),
    ),
  ];
  let [track, future] = [null, null];

  function drawCourse() {
    const [group, name] = JSON.parse(quantity.value);
    const unit = group === "sensors" && model.definition.sensors?.[name]?.unit;
    const figure = () => course(track, future, group, name, unit ? `${name} (${unit})` : name);
    return main.draw(`${name}: its past, and its forecast`, figure);
  }

  // The fan takes the most computing, so nothing else waits for it.
  const redrawCourse = onChange(async (_, isWanted) => {
    try {
      const fetched = await Promise.all([
        get(assetPath(id, "/track")),
        get(assetPath(id, "/future")),
      ]);
      if (!isWanted()) return;
      [track, future] = fetched;
    } catch (error) {
      if (error.status !== 409 && error.status !== 422) throw error;
      refusal.textContent = error.message;
      main.element.hidden = true;
      return;
    }
    const choices = quantities(track, future);
    show(quantity, options(choices));
    refusal.textContent = "";
    courseCard.hidden = main.element.hidden = !choices.length;
    if (choices.length) await drawCourse();
  });

  const redrawRest = onChange(async (forecast, isWanted) => {
    const paths = ["/history", "/events", "/state"];
    const [{ history }, recorded, posterior] = await Promise.all(
      paths.map((path) => get(assetPath(id, path))),
    );
    if (!isWanted()) return;
    show(state, stateList(posterior, model));
    show(causes, causeList(forecast));
    show(events, eventList(recorded.events));
    const { 0.05: early, 0.95: late } = forecast.rul.quantiles;
    curve.element.parentNode.hidden = late === 0;
    spread.element.parentNode.hidden = late === 0 || early === null;
    moved.element.parentNode.hidden = ![...history, forecast].some(
      ({ rul }) => rul.quantiles["0.05"],
    );
    await curve.draw("The chance of still working, over time", () => reliability(forecast));
    await spread.draw("The density of the remaining life", () => density(forecast));
    await moved.draw("The median remaining life and its 90% interval, by age", () =>
      movement(history, forecast),
    );
  });

  /** Run a job for each new forecast. */
  function onChange(job) {
    let done = null;
    return poll(signal, 2, async (isWanted) => {
      const [forecast, version] = [latest(), JSON.stringify(latest())];
      if (version === done || forecast.status === "error") return;
      await job(forecast, isWanted);
      if (isWanted()) done = version;
    });
  }

  return { cards, redraw: () => [redrawRest(), redrawCourse()] };
}

/** Those that have a limit come first. */
function quantities(track, future) {
  const found = Object.keys(GROUPS).flatMap((group) => {
    const names = Object.keys({ ...future[group], ...(group === "sensors" && track.readings) });
    return names.map((name) => ({ group, name, limited: future[group][name]?.limits.length > 0 }));
  });
  found.sort((a, b) => b.limited - a.limited);
  return found.map(({ group, name }) => [
    JSON.stringify([group, name]),
    `${GROUPS[group]}: ${name}`,
  ]);
}

function chances(pairs) {
  const bar = (chance) => h("span.share", { style: `--share: ${chance}` });
  return h(
    "ul.chances",
    pairs.map(([name, chance]) => h("li", h("span", name), bar(chance), percent(chance))),
  );
}

function stateList({ modes, variables, parameters, derived }, model) {
  const estimates = Object.entries({ ...variables, ...parameters, ...derived }).map(
    ([name, { mean, sd }]) =>
      h("li", h("span", name), figure(mean), sd > 0 && ` ± ${figure(sd, 2)}`),
  );
  const byMode = Object.entries(modes).map(([name, states]) => {
    const order = statesOf(model, name) ?? [];
    const pairs = Object.entries(states).sort(([a], [b]) => order.indexOf(a) - order.indexOf(b));
    return [
      h("h3", name),
      chances(pairs.map(([state, chance]) => [isNaN(state) ? state : `state ${state}`, chance])),
    ];
  });
  return byMode.length || estimates.length
    ? [byMode, h("ul.pairs", estimates)]
    : h("p.note", "Nothing is known yet.");
}

function causeList({ causes, rul, status }) {
  const total = Object.values(causes).reduce((sum, chance) => sum + chance, 0);
  if (!total)
    return h(
      "p.note",
      status === "failed" ? "It has failed already." : "Nothing, within the horizon.",
    );
  const rest = rul.beyond_horizon;
  const pairs = Object.entries(causes).map(([name, chance]) => [
    name,
    (chance / total) * (1 - rest),
  ]);
  pairs.sort(([, a], [, b]) => b - a);
  return chances(rest > 0.001 ? [...pairs, ["none in sight", rest]] : pairs);
}

function eventList(events) {
  if (!events.length) return h("p.note", "No repair, replacement or failure is on record.");
  const rows = events
    .slice(-50)
    .reverse()
    .map(({ time, kind, set }) => {
      const values = Object.entries(set)
        .map(([name, value]) => `${name} = ${value}`)
        .join(", ");
      return h(
        "li",
        h("span", kind, values && `: ${values}`),
        typeof time === "string" ? moment(time, true) : `at ${figure(time, 6)}`,
      );
    });
  return h("ul.pairs", rows);
}
