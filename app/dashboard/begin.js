// First use: from a table of readings to a forecast, with the built-in model `trend`.

import { assetPath, get, poll, send } from "./api.js";
import {
  assetAddress,
  card,
  field,
  form,
  h,
  loading,
  notify,
  numberInput,
  select,
  show,
} from "./dom.js";
import { count, figure, unitName } from "./words.js";

const TREND_UNIT = "h";
const UNITS = [TREND_UNIT, "s", "min", "d", "month", "year", "cycle", "km"];

export function beginPage(signal) {
  const [intro, next] = [h("p.note", "\u00a0"), h("div")];
  poll(signal, 3, async () => {
    const { total } = await get("v1/assets", { limit: 1 });
    const fleet = h("a", { href: "#/" }, count(total, "asset"));
    show(
      intro,
      total
        ? ["This service has ", fleet, "."]
        : "This service has no assets yet. Here are three ways to begin.",
    );
  });

  let [file, turn] = [null, 0];
  const picker = h("input", {
    type: "file",
    accept: ".csv,.tsv,.txt,.xlsx,.gz",
    onchange: () => read(picker.files[0]),
  });
  const chosen = h("strong", "Drop a CSV or Excel file here, or choose one");
  const drop = h(
    "label.drop",
    chosen,
    h("small", "It needs a column of times and a column of values."),
    picker,
  );
  drop.ondragover = (event) => event.preventDefault();
  drop.ondrop = (event) => {
    event.preventDefault();
    read(event.dataTransfer.files[0]);
  };
  const [settings, reading] = readingOptions(() => read(file));

  async function read(given) {
    if (!given) return;
    const own = ++turn;
    file = given;
    chosen.textContent = file.name;
    next.replaceChildren(loading());
    let shown;
    try {
      shown = choose(file, await send("POST", "v1/tables/preview", file, reading()), reading);
    } catch (error) {
      shown = h("p.problem", { role: "alert" }, error.message);
      settings.open = true;
    }
    if (own === turn) next.replaceChildren(shown);
  }

  const address = new URL("v1/readings?model=pump-valve", document.baseURI);
  const command = `curl '${address}' \\\n  --json '{"asset": "P-101", "time": 1, "values": {"leak_area": 2.1e-8}}'`;
  return h(
    "div.page.narrow",
    h("div", h("h1", "Add data"), intro),
    card(
      "Forecast from a file",
      h("p.note", "Pick a signal and the limit that it must not pass. No model is needed."),
      drop,
      settings,
      next,
    ),
    card(
      "Send readings as they come",
      h(
        "p.note",
        "From a script or a historian. The ",
        h("a", { href: "docs" }, "API"),
        " lists every way.",
      ),
      h("pre", { tabindex: 0 }, command),
    ),
    card(
      "Watch a simulated fleet",
      h("p.note", "Start the service with pumps that wear out as you watch."),
      h("pre", "remlife serve --demo"),
    ),
  );
}

function readingOptions(onchange) {
  const auto = ["", "Work it out"];
  const controls = {
    timezone: [
      "Time zone",
      h("input", { value: Intl.DateTimeFormat().resolvedOptions().timeZone }),
    ],
    date_order: [
      "Date order",
      select([
        auto,
        ["dmy", "Day, month, year"],
        ["mdy", "Month, day, year"],
        ["ymd", "Year, month, day"],
      ]),
    ],
    decimal: ["Decimal mark", select([auto, ["point", "Point: 1.5"], ["comma", "Comma: 1,5"]])],
    tag: ["Column of times", h("input", { placeholder: auto[1] })],
  };
  const fields = Object.values(controls).map(([label, control]) => field(label, control));
  function values() {
    const given = Object.fromEntries(
      Object.entries(controls).map(([name, [, { value }]]) => [name, value.trim()]),
    );
    return {
      ...given,
      tag: given.tag ? [given.tag.includes("=") ? given.tag : `${given.tag}=time`] : [],
    };
  }
  return [
    h("details", { onchange }, h("summary", "How the file is read"), h("div.fields", fields)),
    values,
  ];
}

function choose(file, preview, reading) {
  if (!preview.columns.length)
    throw new Error(preview.rejected[0]?.reason ?? "The file has no column of numbers.");
  const column = select(
    preview.columns.map(({ name }) => name),
    { onchange: describe },
  );
  const [limit, extent] = [numberInput({ required: true }), h("span")];
  const name = h("input", {
    required: true,
    maxlength: 200,
    value: file.name.replace(/\.[^.]*$/, ""),
  });
  const unit = select(UNITS.map((unit) => [unit, unitName(unit)]));
  const made = new Set();
  function describe() {
    const { first, last } = preview.columns[column.selectedIndex];
    extent.textContent = `It went from ${figure(first, 4)} to ${figure(last, 4)}.`;
  }
  describe();

  async function forecast() {
    const ids = preview.assets.length ? preview.assets : [name.value.trim()];
    await refuseTaken(ids.filter((id) => !made.has(id)));
    const model = await trendIn(unit.value);
    for (const id of ids) {
      await send("PUT", assetPath(id), { model, parameters: { limit: Number(limit.value) } });
      made.add(id);
    }
    const options = reading();
    options.tag.push(`${column.value}=value`);
    const receipt = await send("POST", "v1/readings", file, {
      ...options,
      asset: preview.assets.length ? "" : ids[0],
    });
    const [refused] = receipt.rejected;
    notify(
      `${count(receipt.accepted, "reading")} stored.${refused ? ` Some rows were left out: ${refused.reason}` : ""}`,
    );
    await get(assetPath(ids[0], "/rul"), { wait: 10 });
    location.assign(ids.length > 1 ? "#/" : assetAddress(ids[0]));
  }

  const found = `${count(preview.rows, "row")}${preview.assets.length ? ` of ${count(preview.assets.length, "asset")}` : ""}.`;
  const fields = [
    field("Signal", column, extent),
    field("Limit", limit, "The value that means failure, above or below."),
    !preview.assets.length && field("Name of the asset", name),
    !preview.dated && field("The times are in", unit),
  ];
  return form(
    "Forecast",
    forecast,
    h("p.note", [found, ...preview.notes].join(" ")),
    h("div.fields", fields),
  );
}

/** Putting an asset would replace the settings of one that has the same id. */
async function refuseTaken(ids) {
  for (const id of ids) {
    const { assets } = await get("v1/assets", { search: id, limit: 1000 });
    if (assets.some(({ asset }) => asset === id)) {
      throw new Error(`There is already an asset “${id}”. Give this one another name.`);
    }
  }
}

async function trendIn(unit) {
  if (unit === TREND_UNIT) return "trend";
  const name = `trend-${unit}`;
  if (!(await get("v1/models")).models.some((model) => model.name === name)) {
    const { definition } = await get("v1/models/trend");
    await send("PUT", `v1/models/${name}`, { ...definition, time_unit: unit });
  }
  return name;
}
