// Shows the page that the address names: #/, #/asset/ID or #/begin.

import { offerSignOut } from "./api.js";
import { assetPage } from "./asset.js";
import { beginPage } from "./begin.js";
import { fleetPage } from "./fleet.js";

const main = document.querySelector("main");
let [shown, leaving] = [null, new AbortController()];

function route() {
  const [path] = location.hash.slice(2).split("?");
  if (path === shown) return; // A page sees to its own query.
  const isFirst = shown === null;
  leaving.abort();
  [shown, leaving] = [path, new AbortController()];
  const id = new URLSearchParams(path.replaceAll("+", "%2B").replace("/", "=")).get("asset");
  const page = id ? assetPage : path === "begin" ? beginPage : fleetPage;
  main.replaceChildren(page(leaving.signal, id));
  for (const link of document.querySelectorAll("nav a")) {
    link.ariaCurrent = link.getAttribute("href") === `#/${path}` ? "page" : null;
  }
  const heading = main.querySelector("h1");
  document.title = `${heading.textContent} · remlife`;
  heading.tabIndex = -1;
  if (!isFirst) heading.focus();
  scrollTo(0, 0);
}

addEventListener("hashchange", route);
offerSignOut();
route();
