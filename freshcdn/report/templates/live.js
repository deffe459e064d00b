// Swap in a newer page without moving what the reader has scrolled to, opened or selected.
const statusLine = document.getElementById("status");
const whileAnswering = statusLine.textContent;

async function refresh() {
  try {
    const response = await fetch(location.href, { cache: "no-store", signal: AbortSignal.timeout(10000) });
    const next = new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
    if (!response.ok || !next) throw new Error(response.statusText);
    if (getSelection().isCollapsed) swap(document.querySelector("main"), next);
    statusLine.textContent = whileAnswering;
    statusLine.className = "";
  } catch {
    statusLine.textContent = "freshcdn is not answering; these are its last figures";
    statusLine.className = "bad";
  }
  setTimeout(refresh, 2000);
}

function swap(shown, next) {
  const top = scrollY;
  const sideways = [...shown.querySelectorAll(".scrolls, pre")].map((box) => box.scrollLeft);
  for (const opened of shown.querySelectorAll("details[open]")) {
    next.querySelector(`#${opened.id}`)?.setAttribute("open", "");
  }
  shown.replaceWith(next);
  next.querySelectorAll(".scrolls, pre").forEach((box, index) => (box.scrollLeft = sideways[index] ?? 0));
  scrollTo(scrollX, top);
}

setTimeout(refresh, 2000);
