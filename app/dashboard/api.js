// The public API, its token, and keeping a page up to date. Addresses are relative, for proxies.

import { ask, field, h } from "./dom.js";

const TOKEN = "remlife-token";
const PATIENCE_MS = 70_000;

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const assetPath = (id, rest = "") => `v1/assets/${encodeURIComponent(id)}${rest}`;

export const get = async (path, query) => (await request("GET", path, { query })).json();

export async function send(method, path, body, query) {
  const isFile = body instanceof Blob;
  const type = isFile ? "text/csv" : "application/json";
  const options = { query, type, body: isFile ? body : JSON.stringify(body) };
  return (await request(method, path, options)).json();
}

/** A link could not carry the token. */
export async function download(name, path, query) {
  const href = URL.createObjectURL(await (await request("GET", path, { query })).blob());
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), PATIENCE_MS);
}

async function request(method, path, { query = {}, body, type }) {
  const pairs = Object.entries(query).flatMap(([name, given]) =>
    [given].flat().flatMap((value) => ((value ?? "") === "" ? [] : [[name, value]])),
  );
  const address = pairs.length ? `${path}?${new URLSearchParams(pairs)}` : path;
  for (;;) {
    const token = sessionStorage.getItem(TOKEN);
    const headers = {
      ...(type && { "Content-Type": type }),
      ...(token && { Authorization: `Bearer ${token}` }),
    };
    const signal = method === "GET" ? AbortSignal.timeout(PATIENCE_MS) : null;
    const response = await fetch(address, { method, headers, body, signal }).catch(() => {
      throw new Refusal(0, "The service cannot be reached.");
    });
    if (response.ok) return response;
    const problem = await response.json().catch(() => ({}));
    const { status } = response;
    const needsToken = status === 401 || (status === 403 && token);
    if (!needsToken || !(await anotherToken(token, status))) {
      throw new Refusal(status, problem.detail ?? `The service answered ${status}.`);
    }
  }
}

let asking = null;

/** Requests that are refused together share one dialog. */
function anotherToken(refused, status) {
  if (sessionStorage.getItem(TOKEN) !== refused) return true;
  const why = status === 403 ? "Your token does not allow this." : "That token is not known.";
  const input = h("input", { type: "password", required: true, pattern: "[ -~]+" });
  asking ??= ask(
    "Sign in",
    "Sign in",
    () => sessionStorage.setItem(TOKEN, input.value.trim()),
    h("p", refused ? `${why} Enter another.` : "This service needs a token."),
    field("Token", input, "It is kept in this tab until you close it."),
  ).finally(() => {
    asking = null;
    offerSignOut();
  });
  return asking;
}

export function offerSignOut() {
  const button = document.getElementById("forget-token");
  button.hidden = !sessionStorage.getItem(TOKEN);
  button.onclick = () => {
    sessionStorage.removeItem(TOKEN);
    location.reload();
  };
}

const troubles = new Map();

function report(job, text) {
  if (text) troubles.set(job, text);
  else troubles.delete(job);
  const banner = document.getElementById("trouble");
  const [first = ""] = troubles.values();
  if (banner.textContent !== first) banner.textContent = first;
  banner.hidden = !first;
}

/**
 * Run a job now and then every so often, until the signal ends it; a slow job runs less often.
 * The job is given a function that says whether its result is still wanted.
 * Returns a function that runs it again at once.
 */
export function poll(signal, seconds, job) {
  let [timer, turn, succeeded] = [0, 0, null];
  async function run() {
    clearTimeout(timer);
    const [own, started] = [++turn, performance.now()];
    const isWanted = () => own === turn && !signal.aborted;
    if (!isWanted() || (document.hidden && succeeded)) return;
    let [pause, trouble] = [2000, null];
    try {
      await job(isWanted);
      succeeded = new Date();
      pause = Math.max(
        1000 * seconds,
        Math.min(8 * (performance.now() - started), 10_000 * seconds),
      );
    } catch (error) {
      if (!(error instanceof Refusal)) console.error(error);
      const old = succeeded && ` These figures are from ${succeeded.toLocaleTimeString()}.`;
      trouble = `${error.message}${old ?? ""} Trying again…`;
      if (error.status === 401) [pause, trouble] = [null, "Reload the page to sign in."];
    }
    if (!isWanted()) return;
    report(job, trouble);
    if (pause) timer = setTimeout(run, pause);
  }
  document.addEventListener("visibilitychange", run, { signal });
  signal.addEventListener("abort", () => report(job, null));
  run();
  return run;
}
