
const OUTCOMES = {
  hit: ["Hit", "good"],
  redis_hit: ["Hit in Redis", "good"],
  collapsed: ["Shared a fetch", "good"],
  stale: ["Stale hit", "warn"],
  revalidated: ["Revalidated", ""],
  miss: ["Miss", ""],
  pass: ["Not stored", "warn"],
  error: ["Error", "bad"],
  refused: ["Refused", "bad"],
};
const FROM_THE_STORE = ["hit", "redis_hit", "collapsed", "stale"];

function size(bytes) {
  const [unit, name] = [[2 ** 30, "GiB"], [2 ** 20, "MiB"], [1024, "KiB"]].find(([unit]) => bytes >= unit) ?? [1, "B"];
  return `${figure(bytes / unit)} ${name}`;
}

const sentence = (words) => words.charAt(0).toUpperCase() + words.slice(1);
const worded = (words) => words.split("`").map((part, place) => (place % 2 ? el("code", {}, part) : part));
const address = ({ url }) => el("code", { title: url }, url.length > 120 ? `${url.slice(0, 119)}…` : url);
const timeLeft = ({ ttl }) => (ttl == null || ttl > 0 ? duration(ttl) : el("span", { class: "warn" }, "stale"));
const purgeButton = ({ url }) =>
  el("button", { "data-post": `/purge?${new URLSearchParams({ url })}`, "data-says": "purged" }, "Purge");

const REQUESTS = [
  ["Time", (row) => clockTime(row.time), "wide"],
  ["Request", (row) => [`${row.method} `, address(row)], "wraps"],
  ["Status", (row) => row.status, "number wide"],
  ["Outcome", (row) => el("span", { class: OUTCOMES[row.outcome][1] }, OUTCOMES[row.outcome][0])],
  ["Why", (row) => worded(row.why), "wraps"],
  ["Fresh for", (row) => (row.stored ? timeLeft(row) : "–"), "number wide"],
];
const STORED = [
  ["URL", (row) => [el("small", {}, row.host), address(row)], "wraps"],
  ["Status", (row) => row.status, "number wide"],
  ["Type", (row) => row.type, "wide"],
  ["Varies by", (row) => row.varies.join(", "), "wraps wide"],
  ["Tags", (row) => row.tags.join(" "), "wraps wide"],
  ["Size", (row) => size(row.bytes), "number wide"],
  ["Age", (row) => duration(row.age), "number"],
  ["Fresh for", timeLeft, "number"],
  ["", purgeButton],
];

function render(state) {
  show("about", "In front of ", el("code", {}, state.upstream),
    state.like && [", like ", el("b", {}, state.like), `. ${state.caveat}`]);
  byId("unsafe").hidden = !state.unsafe.length;
  show("unsafe", el("summary", {}, "Unsafe defaults that this profile reproduces"),
    el("ul", {}, state.unsafe.map((words) => el("li", {}, worded(sentence(words))))));
  const warnings = [state.hint, state.has_redis && !state.redis_up && "the edge is going on without Redis"];
  show("warnings", warnings.filter(Boolean).map((words) => el("p", { class: "callout warn" }, `${sentence(words)}.`)));
  byId("advance").hidden = state.planned;

  const total = Object.values(state.outcomes).reduce((sum, count) => sum + count);
  const hits = FROM_THE_STORE.reduce((sum, outcome) => sum + state.outcomes[outcome], 0);
  showTiles("tiles", [
    ["Requests", figure(total)],
    ["From the cache", percent(total ? hits / total : null)],
    ["Sent to the origin", figure(state.fetches)],
    ["Copies in memory", figure(state.copies)],
    ["Memory", size(state.bytes)],
  ]);
  const filtered = byId("filter").value && "No URL contains that.";
  showTable("requests", REQUESTS, state.requests, filtered || "No requests yet. Open a page through the edge.");
  showTable("stored", STORED, state.stored, filtered || "Nothing is stored in memory.");
}

says.purged = ({ copies, delay, hint }) =>
  delay ? `The purge takes effect in ${duration(delay)}.`
    : `Dropped ${figure(copies)} ${copies === 1 ? "copy" : "copies"}. ${hint ?? ""}`;
says.advanced = ({ seconds }) => `Everything stored is ${duration(seconds)} older.`;

byId("kind").addEventListener("change", ({ target }) => {
  const placeholder = { url: "/page", prefix: "/img/", tag: "product-42" }[target.value];
  Object.assign(byId("what"), { name: target.value, placeholder });
});
byId("filter").addEventListener("input", () => pollNow());
poll(() => `/console/state?${new URLSearchParams({ filter: byId("filter").value })}`, render);
