const OUTCOMES = { collapsed: "shared a fetch", shield_hit: "shield hit", refreshing: "hit, refreshing", bad_status: "error" };
const FAILURES = ["bad_status", "disconnected", "timeout", "corrupt"];
const nameOf = ({ key, number }) => key ?? `/objects/${number}`;
let policyShown;

Object.assign(says, {
  published: ({ object, version }) => `Object ${object} is at version ${version}.`,
  started: ({ rate }) => `The load starts in a moment, at ${figure(rate)} requests a second.`,
  stopped: () => "The load has stopped.",
  switched: ({ policy }) => `Switching to ${policy}. The edges restart with the current versions.`,
});
byId("publish").addEventListener("submit", ({ target }) => {
  target.dataset.post = `/objects/${Math.trunc(byId("number").value)}/publish`;
});

function version(held, behind) {
  return el("span", { class: behind > 0 ? "warn" : "good" }, `v${held}`, behind > 0 && `, ${figure(behind)} behind`);
}

function timeLeft({ left, push_at, notify_at }) {
  if (left != null) return left > 0 ? `${duration(left)} left` : "expired";
  if (push_at) return `push at ${figure(push_at)}`;
  return notify_at ? `drop at ${figure(notify_at)}` : "no expiry";
}

function copyCell(object, copy) {
  if (copy.missing) return el("span", { class: "faint" }, copy.missing);
  return [version(copy.version, object.version - copy.version), el("small", {}, timeLeft(copy))];
}

function chart(id, state, valueOf) {
  const points = state.minute.map((second) => [second.ended - state.now, valueOf(second)]).filter(([at]) => at >= -60);
  const highest = Math.max(...points.map(([, value]) => value ?? 0), 0) || 1;
  const step = 10 ** Math.floor(Math.log10(highest));
  const top = step * [1, 2, 4, 6, 10].find((times) => times * step >= highest);
  const runs = [[]];  // a second with no value breaks the line
  for (const [at, value] of points) {
    if (value == null) runs.push([]);
    else runs.at(-1).push(`${(at + 60).toFixed(2)},${(100 - (100 * value) / top).toFixed(1)}`);
  }
  const lines = runs.filter((run) => run.length).map((run) => el("polyline", { points: [run[0], ...run].join(" ") }));
  const levels = [0, 0.5, 1].flatMap((share) => {
    const y = `${100 - 100 * share}%`;
    return [el("line", { x2: "100%", y1: y, y2: y }), el("text", { x: -6, y, dy: 4, "text-anchor": "end" }, figure(top * share))];
  });
  const times = [["0", "start", "a minute ago"], ["100%", "end", "now"]].map(([x, anchor, words]) =>
    el("text", { x, y: "100%", dy: 15, "text-anchor": anchor }, words));
  show(id, el("svg", { role: "img", "aria-label": `${id} over the last minute` }, levels, times,
    el("svg", { viewBox: "0 0 60 100", preserveAspectRatio: "none" }, lines)));
}

function showControls(state) {
  byId("load").hidden = byId("switch").hidden = !state.policies.length;
  if (state.policy !== policyShown) {
    policyShown = state.policy;
    show("policies", state.policies.map((name) => el("option", { value: name }, name)));
    byId("policies").value = state.policy;
    byId("load").rate.value ||= Number(state.rate.toPrecision(3));
  }
  show("start", state.load ? "Set pace" : "Start");
  byId("stop").disabled = !state.load;
  byId("afresh").disabled = Boolean(state.load);
  const clock = !state.speed ? "the clock waits for traffic"
    : state.speed === 1 ? "real time" : `${figure(state.speed)} model seconds a second`;
  show("about", `${state.policy} on ${state.edges} edge${state.edges > 1 ? "s" : ""} · ${clock} · `,
    state.load ? `load ${state.load}` : "no scheduled load", " · figures are of the last minute");
}

poll("/console/state", (state) => {
  const { last_minute: minute, measured } = state;
  showControls(state);
  showTiles("tiles", [
    ["Requests/s", figure(minute.rate)], ["Hit ratio", percent(minute.hit_ratio)], ["Stale", percent(minute.stale_ratio)],
    ["Mean age", figure(minute.mean_aov)], ["Cost", figure(minute.cost)],
  ]);
  chart("age", state, (second) => (second.requests ? second.versions / second.requests : null));
  chart("cost", state, (second) => (second.model_seconds && (second.requests || second.cost) ? second.cost / second.model_seconds : null));
  showTable("objects", [
    ["Object", nameOf],
    ["Origin", ({ number, version }) => [el("span", {}, `v${version}`),
      el("button", { "data-post": `/objects/${number}/publish`, "data-says": "published" }, "Publish")], "origin"],
    ...state.objects[0].copies.map((_, edge) => [`Edge ${edge}`, (object) => copyCell(object, object.copies[edge])]),
  ], state.objects);
  showTable("recent", [
    ["Time", ({ time }) => (time ? clockTime(time) : "–"), "wide"],
    ["Object", nameOf],
    ["Edge", ({ edge }) => edge],
    ["Outcome", ({ outcome }) => el("span", { class: FAILURES.includes(outcome) && "bad" }, OUTCOMES[outcome] ?? outcome)],
    ["Served", (request) => (request.version ? version(request.version, request.behind) : "–")],
    ["By", ({ at_edge }) => (at_edge ? "edge" : "load"), "wide"],
  ], state.recent, "None yet. Start the load, or curl an edge's /objects/0.");
  show("verdict", el("p", { class: measured.valid === false && "bad" }, state.verdict),
    state.notes.map((note) => el("p", {}, el("small", {}, note))));
});
