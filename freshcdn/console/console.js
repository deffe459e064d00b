// What both consoles use. Whatever comes from the server becomes a text node or an attribute, never markup.
"use strict";

const token = new URLSearchParams(location.search).get("token");
const byId = (id) => document.getElementById(id);
const SVG_TAGS = new Set(["svg", "polyline", "line", "text"]);

// el("td", {class: "bad"}, "text", otherElement). What is null or false is left out.
function el(tag, attributes, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  const given = (value) => value != null && value !== false;
  for (const [name, value] of Object.entries(attributes ?? {})) if (given(value)) node.setAttribute(name, value);
  node.append(...children.flat().filter(given));
  return node;
}

// Give an element these children. Nodes are changed in place, so a click or a selection outlasts a poll.
function show(id, ...children) {
  patch(byId(id), el("div", {}, ...children));
}

function patch(shown, wanted) {
  const nodes = [...wanted.childNodes];
  nodes.forEach((node, index) => {
    const old = shown.childNodes[index];
    if (!old) return shown.append(node);
    if (old.isEqualNode(node)) return;
    if (old.nodeName !== node.nodeName || !node.attributes) return old.replaceWith(node);
    for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
    for (const { name, value } of node.attributes) old.setAttribute(name, value);
    patch(old, node);
  });
  while (shown.childNodes.length > nodes.length) shown.lastChild.remove();
}

// Each column is [heading, row => content, class]. The classes are "number", "wraps", and "wide" for one
// that a phone leaves out.
function showTable(id, columns, rows, whenEmpty) {
  if (!rows.length) return show(id, el("p", { class: "faint" }, whenEmpty));
  const head = el("tr", {}, columns.map(([heading, , kind]) => el("th", { class: kind }, heading)));
  const line = (row) => el("tr", {}, columns.map(([, cell, kind]) => el("td", { class: kind }, cell(row))));
  show(id, el("div", { class: "scrolls" }, el("table", {}, el("thead", {}, head), el("tbody", {}, rows.map(line)))));
}

// Each tile is [label, value].
function showTiles(id, tiles) {
  show(id, tiles.map(([label, value]) => el("div", {}, el("small", {}, label), el("b", {}, value))));
}

const figure = (value, digits = 3) =>
  value == null ? "–" : value.toLocaleString("en", Math.abs(value) >= 10 ** digits
    ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits });
const percent = (share) => (share == null ? "–" : `${(100 * share).toFixed(1)}%`);
const clockTime = (epochSeconds) => new Date(1000 * epochSeconds).toLocaleTimeString("en-GB");

function duration(seconds) {
  if (seconds == null) return "–";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${(seconds / size).toFixed(seconds < 10 ? 1 : 0)} ${unit}`;
}

async function ask(path, method = "GET", patience = 10000) {
  const headers = token ? { Authorization: `Bearer ${encodeURIComponent(token)}` } : {};
  const response = await fetch(path, { method, headers, cache: "no-store", signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error((await response.text()).trim() || response.statusText);
  return response.json();
}

let pollNow = () => {};

// Call render with the JSON at a path, again and again. `path` may be a function that gives it.
function poll(path, render, milliseconds = 500) {
  let timer, latest = 0;
  pollNow = async () => {
    clearTimeout(timer);
    const turn = ++latest;
    let state, failure;
    try {
      if (!document.hidden || turn === 1) state = await ask(path.call ? path() : path);
    } catch (error) {
      failure = error.name === "Error" ? error.message : "freshcdn is not answering; these are its last figures";
    }
    if (turn !== latest) return;
    timer = setTimeout(pollNow, milliseconds);
    show("status", failure ?? "Live");
    byId("status").className = failure ? "bad" : "";
    document.body.classList.toggle("offline", Boolean(failure));
    if (state) render(state);
  };
  pollNow();
}

let noticeTimer;

function notify(text, kind = "") {
  clearTimeout(noticeTimer);
  Object.assign(byId("notice"), { textContent: text ?? "", className: kind, hidden: !text });
  noticeTimer = setTimeout(() => (byId("notice").hidden = true), kind ? 12000 : 4000);
}

// By the name in a control's data-says: a function from the JSON answer to the sentence to show.
const says = {};

async function post(control, path) {
  try {
    const answer = await ask(path, "POST", 300000);
    notify(says[control.dataset.says]?.(answer));
  } catch (error) {
    notify(error.name === "Error" ? error.message : "freshcdn is not answering", "bad");
  }
  pollNow();
}

// <button data-post="/path?query"> posts that. <form data-post="/path"> posts its fields as the query.
document.addEventListener("click", ({ target }) => {
  const button = target.closest("button[data-post]");
  if (button) post(button, button.dataset.post);
});
document.addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  post(form, `${form.dataset.post}?${new URLSearchParams(new FormData(form, event.submitter))}`);
});
if (token) {
  for (const link of document.querySelectorAll("a[href^='/']")) link.search = new URLSearchParams({ token });
}
