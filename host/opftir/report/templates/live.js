// Keeps the page fresh, and opens the record under a click or a tap.
"use strict";

const PAUSE_MS = 5000;
const IDLE_SHARE = 10; // A page that is slow to make is asked for less often.
const PATIENCE_MS = 120000;
const dialog = document.querySelector("dialog");
const link = document.querySelector("#link");
const cursor = Object.assign(document.createElement("i"), { className: "cursor" });
let tag = "";
let latestRequest = 0;

async function mainOf(response) {
  return new DOMParser().parseFromString(await response.text(), "text/html").querySelector("main");
}

function say(text, lost) {
  link.textContent = text;
  link.classList.toggle("lost", lost);
}

async function refresh() {
  const response = await fetch(location.href, {
    headers: tag ? { "If-None-Match": tag } : {},
    signal: AbortSignal.timeout(PATIENCE_MS),
  });
  if (response.status === 304) return;
  if (!response.ok) throw new Error(response.statusText);
  const fresh = await mainOf(response);
  for (const details of fresh.querySelectorAll("details")) {
    details.open = document.getElementById(details.id)?.open ?? details.open;
  }
  document.querySelector("main").replaceWith(fresh);
  tag = response.headers.get("ETag");
}

async function keepFresh() {
  const began = performance.now();
  try {
    if (!document.hidden) {
      await refresh();
      say("● Live", false);
    }
  } catch {
    say("▲ No contact: this page is out of date", true);
  }
  setTimeout(keepFresh, Math.max(PAUSE_MS, IDLE_SHARE * (performance.now() - began)));
}

async function showRecord(address) {
  const request = ++latestRequest;
  const body = dialog.lastElementChild;
  body.replaceChildren("Fitting the record again…");
  if (!dialog.open) dialog.showModal();
  const shown = await fetch(address).then(mainOf).then(
    (main) => main.childNodes,
    () => ["The server did not answer."],
  );
  if (request === latestRequest) body.replaceChildren(...shown);
}

// The drawn point nearest to the pointer, as pixels within the plot and a record's number.
function nearest(plot, event) {
  const frame = plot.getBoundingClientRect();
  const box = plot.querySelector("svg").viewBox.baseVal;
  plot.records ??= JSON.parse(plot.dataset.records);
  let best = null;
  for (const [x, y, number] of plot.records) {
    const left = (x / box.width) * frame.width;
    const top = (y / box.height) * frame.height;
    const distance = Math.hypot(frame.left + left - event.clientX, frame.top + top - event.clientY);
    if (!best || distance < best.distance) best = { left, top, number, distance };
  }
  return best;
}

document.addEventListener("pointermove", (event) => {
  const plot = event.target.closest?.("[data-records]");
  const point = plot && nearest(plot, event);
  if (!point) return cursor.remove();
  Object.assign(cursor.style, { left: `${point.left}px`, top: `${point.top}px` });
  if (cursor.parentNode !== plot) plot.append(cursor);
});

document.addEventListener("click", (event) => {
  const anchor = event.target.closest("a[data-record]");
  const plot = event.target.closest("[data-records]");
  const point = plot && nearest(plot, event);
  if (anchor && !event.ctrlKey && !event.metaKey) {
    event.preventDefault();
    showRecord(anchor.href);
  } else if (point) {
    showRecord(`record?${new URLSearchParams({ node: plot.dataset.node, number: point.number })}`);
  }
});

for (const select of document.querySelectorAll(".filters select")) {
  select.addEventListener("change", () => {
    if (select.name === "range") select.form.since.value = "";
    select.form.submit();
  });
}

say("● Live", false);
setTimeout(keepFresh, PAUSE_MS);
