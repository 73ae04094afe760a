// Try other loads, a repair or other parameters, beside the present forecast.

import { assetPath, send } from "./api.js";
import { card, field, form, h, numberInput, select, show } from "./dom.js";
import { comparison } from "./figures.js";
import { chart } from "./plot.js";
import { repairable, statesOf, valueOf } from "./record.js";
import { lifeWords } from "./verdict.js";
import { deadline, figure, span, unitName } from "./words.js";

/** All that can be changed, each with its key in the request. */
function choicesFor({ settings, model }) {
  const { definition } = model;
  const parameters = Object.entries({ ...definition.parameters, ...settings.parameters });
  return [
    ...Object.keys(definition.inputs ?? {}).map((name) => ({
      key: "inputs",
      name,
      text: `Run at another ${name}`,
    })),
    ...repairable(model).map((name) => ({
      key: "set",
      name,
      text: `Repair ${name}`,
      states: statesOf(model, name),
    })),
    ...parameters.map(([name, now]) => ({ key: "parameters", name, text: `Change ${name}`, now })),
  ];
}

function changeRow(choices, unit, removable) {
  const what = select(
    choices.map(({ text }, index) => [index, text]),
    { onchange: fit },
  );
  const rest = h("div.fields");
  const remove =
    removable && h("button.quiet", { type: "button", onclick: () => row.remove() }, "Remove");
  const row = h("div.change", field("What", what), rest, remove);
  function fit() {
    const { key, name, states, now } = choices[what.value];
    const placeholder = typeof now === "number" && `now ${figure(now, 6)}`;
    const value = states ? select(states) : numberInput({ required: true, placeholder });
    const after = numberInput({ required: true, min: 0, value: 0 });
    rest.replaceChildren(field("To", value));
    if (key === "inputs") rest.append(field(`After (${unitName(unit)})`, after));
    row.addTo = (question) => {
      const steps = [
        question[key][name] ?? [],
        { after: valueOf(after), value: valueOf(value) },
      ].flat();
      question[key][name] =
        key === "inputs" ? steps.sort((a, b) => a.after - b.after) : valueOf(value);
    };
  }
  fit();
  return row;
}

export function whatIfCard(signal, asset) {
  const choices = choicesFor(asset);
  if (!choices.length) return "";
  const rows = h("div.changes", changeRow(choices, asset.model.time_unit, false));
  const [curves, result] = [chart(signal), h("div", { role: "status" })];
  const hint = "Try a change before you make it. Nothing is stored.";
  show(
    result,
    h(
      "p.note",
      asset.model.inputs.length ? `${hint} For a schedule, add the same input again.` : hint,
    ),
  );
  curves.element.hidden = true;

  async function compare() {
    const question = { inputs: Object.create(null), set: {}, parameters: {} };
    for (const row of rows.children) row.addTo(question);
    const answer = await send("POST", assetPath(asset.id, "/what-if"), question);
    show(result, h("p.outcome", outcome(answer)), table(answer));
    curves.element.hidden = false;
    await curves.draw("The chance of still working, with the change and without", () =>
      comparison(answer),
    );
  }
  function add() {
    rows.append(changeRow(choices, asset.model.time_unit, true));
    rows.lastChild.querySelector("select").focus();
  }
  const question = form("Compare", compare, rows);
  question.lastChild.append(h("button", { type: "button", onclick: add }, "Add a change"));
  return card("What if", h("div.what-if", question, h("div", result, curves.element)));
}

function outcome({ difference: { mean, standard_error: error }, time_unit: unit }) {
  if (mean === null)
    return "Some lives outlast the horizon, so compare the figures and the curves.";
  if (Math.abs(mean) <= 2 * error) return "That makes no clear difference to its life.";
  return `That ${mean > 0 ? "adds" : "takes"} ${span(Math.abs(mean), unit)} ${mean > 0 ? "to" : "off"} its life, on average.`;
}

function table(answer) {
  const row = (name, forecast) => {
    const { interval } = forecast.next_inspection;
    const inspection =
      interval === null ? "None due" : interval ? deadline(interval, forecast.time_unit) : "Now";
    const [median, spread] = lifeWords(forecast);
    return h(
      "tr",
      h("th", { scope: "row" }, name),
      h("td", median, h("small", spread)),
      h("td", inspection),
    );
  };
  const head = ["Remaining life", "Inspect within"].map((name) => h("th", { scope: "col" }, name));
  return h(
    "table",
    h("thead", h("tr", h("td"), head)),
    h("tbody", row("As it is", answer.baseline), row("With the change", answer)),
  );
}
