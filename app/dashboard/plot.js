// Plotly, in the page's own colours. It is large, so it is loaded only once a chart is wanted.

import { Refusal } from "./api.js";
import { h } from "./dom.js";

let library = null;

function load() {
  library ??= new Promise((resolve, reject) => {
    const onerror = () => {
      library = null;
      reject(new Refusal(0, "The charts could not be loaded."));
    };
    document.head.append(h("script", { src: "dashboard/plotly.min.js", onload: resolve, onerror }));
  });
  return library;
}

export const colour = (name) =>
  getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();

/** Plotly reads tags in its labels. */
export const plain = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

/** `draw(description, figure)` shows `figure()`, which is called again when the colours change. */
export function chart(signal) {
  const element = h("div.chart", { role: "img", "aria-label": "Loading" });
  let latest = null;

  async function draw(description, figure) {
    latest = [description, figure];
    await load();
    if (signal.aborted || latest[1] !== figure || !element.offsetParent) return;
    const { traces, x, y, ...layout } = figure();
    element.ariaLabel = description;
    const config = { displayModeBar: false, responsive: true, showTips: false };
    await Plotly.react(element, traces, { ...frame(x, y), ...layout }, config);
  }
  const redraw = () => latest && draw(...latest);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redraw, { signal });
  signal.addEventListener("abort", () => window.Plotly?.purge(element));
  return { element, draw };
}

function frame(x, y) {
  const axis = ({ title, ...rest }) => ({
    title: { text: title && plain(title), standoff: 8, font: { size: 12 } },
    gridcolor: colour("grid"),
    linecolor: colour("line"),
    zeroline: false,
    automargin: true,
    exponentformat: "e",
    fixedrange: matchMedia("(pointer: coarse)").matches, // A finger must scroll the page.
    ...rest,
  });
  return {
    xaxis: axis({
      showgrid: false,
      showline: true,
      ticks: "outside",
      tickcolor: colour("line"),
      tickangle: 0,
      ...x,
    }),
    yaxis: axis({ hoverformat: ".3~g", nticks: 6, ticklabelstandoff: 6, ...y }),
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: colour("muted") },
    margin: { t: 8, r: 12, b: 8, l: 8 },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    legend: {
      orientation: "h",
      x: 0,
      y: 1.02,
      yanchor: "bottom",
      traceorder: "normal",
      ...(innerWidth < 600 && { entrywidthmode: "fraction", entrywidth: 0.5 }),
    },
    hovermode: "x unified",
    hoverlabel: {
      bgcolor: colour("card"),
      bordercolor: colour("line"),
      font: { color: colour("text") },
    },
    uirevision: `${x.title} ${y.title}`,
  };
}

export const line = (name, x, y, color, style = {}) => ({
  name,
  x,
  y,
  mode: "lines",
  line: { color: colour(color), width: 2, ...style },
});

/** The area between two lines. Where either has no value, there is none. */
export function band(name, x, low, high) {
  const kept = x.flatMap((_, index) => (low[index] === null || high[index] === null ? [] : index));
  const back = kept.toReversed();
  return {
    name,
    showlegend: Boolean(name),
    x: [...kept, ...back].map((index) => x[index]),
    y: [...kept.map((index) => low[index]), ...back.map((index) => high[index])],
    mode: "none",
    fill: "toself",
    fillcolor: colour("band"),
    hoverinfo: "skip",
  };
}

/** A labelled line across the chart, at a value of the axis "x" or "y". */
export function rule(axis, value, text, color, label = {}) {
  const across = axis === "x" ? "y" : "x";
  const place = {
    textposition: "start",
    xanchor: axis === "x" ? "right" : "left",
    yanchor: "bottom",
  };
  return {
    type: "line",
    [`${axis}0`]: value,
    [`${axis}1`]: value,
    [`${across}ref`]: "paper",
    [`${across}0`]: 0,
    [`${across}1`]: 1,
    line: { color: colour(color), width: 1.25, dash: axis === "x" ? "dot" : "dash" },
    label: {
      text: plain(text),
      textangle: 0,
      padding: 4,
      font: { size: 12, color: colour(color) },
      ...place,
      ...label,
    },
  };
}
