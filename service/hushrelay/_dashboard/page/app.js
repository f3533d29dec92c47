// Asks the server for one page of relays, twice a second, and keeps the cards in step with it.

import { Card, setNotice } from "./card.js";

const POLL_MS = 500;
const OFFLINE_NAMES_SHOWN = 8;
const byId = (id) => document.getElementById(id);
const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
const saved = new URLSearchParams(location.hash.slice(1));

let cards = new Map();
let sections = new Map();
let page = Math.max(Number.parseInt(saved.get("page")) || 0, 0);
let timer = 0;
let latestRequest = 0;

/** Moving an element would take the keyboard's focus from it, so children are only touched if they differ. */
function setChildren(parent, children) {
  const same = parent.children.length === children.length && children.every((child, k) => parent.children[k] === child);
  if (!same) parent.replaceChildren(...children);
}

function showNode({ name, online, problems }, nodeCards) {
  const section = sections.get(name) ?? byId("node-template").content.firstElementChild.cloneNode(true);
  section.querySelector("h2").textContent = name;
  section.querySelector(".status").textContent = online ? "online" : "offline: last known state";
  section.classList.toggle("offline", !online);
  setNotice(section.querySelector(".problems"), problems);
  setChildren(section.querySelector(".cards"), nodeCards.map((card) => card.element));
  for (const card of nodeCards) card.setEnabled(online);
  return section;
}

function show(view) {
  const keyOf = ({ node, name }) => `${node}/${name}`;
  const newCard = ({ node, name }) => new Card(node, name, () => pollIn(100));
  cards = new Map(view.relays.map((relay) => [keyOf(relay), cards.get(keyOf(relay)) ?? newCard(relay)]));
  const cardsOf = (node) => [...cards.values()].filter((card) => card.node === node.name);
  sections = new Map(view.nodes.map((node) => [node.name, showNode(node, cardsOf(node))]));
  setChildren(byId("nodes"), [...sections.values()]);
  for (const relay of view.relays) if (relay.details) cards.get(keyOf(relay)).update(relay.revision, relay.details);

  const more = view.offline.length - OFFLINE_NAMES_SHOWN;
  const offline = `Offline: ${view.offline.slice(0, OFFLINE_NAMES_SHOWN).join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
  setNotice(byId("banner"), [view.broker ? view.offline.length && offline : "The MQTT broker cannot be reached. Retrying…"]);
  setNotice(byId("empty"), [!cards.size && (view.relay_count ? "No relay matches." : "No node has reported to this broker yet.")]);
  byId("summary").textContent = `${counted(view.node_count, "node")}, ${counted(view.relay_count, "relay")}`;
  page = view.page;
  byId("pager").hidden = view.pages === 1;
  byId("page").textContent = `Page ${page + 1} of ${view.pages}`;
  byId("previous").disabled = page === 0;
  byId("next").disabled = page === view.pages - 1;
}

function showServerLost() {
  setNotice(byId("banner"), ["The dashboard's server cannot be reached. Retrying…"]);
  for (const name of sections.keys()) {
    showNode({ name, online: false, problems: [] }, [...cards.values()].filter((card) => card.node === name));
  }
}

function filters() {
  return new URLSearchParams({ page, search: byId("search").value, ...(byId("troubled").checked && { troubled: 1 }) });
}

async function poll() {
  const request = ++latestRequest;
  const query = filters();
  query.set("known", [...cards.values()].map((card) => card.revision).join());
  let view = null;
  try {
    const response = await fetch(`api/view?${query}`, { signal: AbortSignal.timeout(5000) });
    if (response.status === 401) location.reload();
    if (response.ok) view = await response.json();
  } catch {
    // Shown below.
  }
  if (request !== latestRequest) return;
  pollIn(document.hidden ? 10 * POLL_MS : POLL_MS);
  if (view) show(view);
  else showServerLost();
}

function pollIn(delayMs) {
  clearTimeout(timer);
  timer = setTimeout(poll, delayMs);
}

function goTo(newPage) {
  page = Math.max(newPage, 0);
  history.replaceState(null, "", `#${filters()}`);
  poll();
}

byId("search").value = saved.get("search") ?? "";
byId("troubled").checked = saved.has("troubled");
byId("search").oninput = byId("troubled").onchange = () => goTo(0);
byId("previous").onclick = () => goTo(page - 1);
byId("next").onclick = () => goTo(page + 1);
document.onvisibilitychange = () => pollIn(0);
new ResizeObserver(() => cards.forEach((card) => card.draw())).observe(byId("nodes"));
poll();
