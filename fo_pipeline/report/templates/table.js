// Sorts, filters and pages the event table, and hides the chart's marks along with their rows.
"use strict";
const table = document.getElementById("event-table");
const form = document.getElementById("filters");
const [pager, shown, previous, next] = ["pager", "shown", "previous", "next"].map((id) => document.getElementById(id));
const marks = document.querySelectorAll("#timeline a");
const pageSize = Number(table.dataset.pageSize);
const NUMERIC = ["start", "seconds", "hz", "amplitude", "confidence"];
const DAY_S = 86400;
const compareText = new Intl.Collator("en", { numeric: true }).compare;

const events = Array.from(table.tBodies[0].rows, (row, index) => {
  const event = { ...row.dataset, row, mark: marks[index], visible: true };
  for (const key of NUMERIC) event[key] = event[key] === "" ? "" : Number(event[key]);
  event.text = `${event.id} ${event.source} ${row.textContent}`.toLowerCase();
  return event;
});
let matching = events;
let page = 0;

function matcher() {
  const { text, outcome, from, to, low, high, confidence } = form.elements;
  const words = text.value.toLowerCase().split(/\s+/).filter(Boolean);
  const [first, last] = [from.valueAsNumber / 1000, to.valueAsNumber / 1000 + DAY_S];
  const [lowHz, highHz, least] = [low.valueAsNumber, high.valueAsNumber, confidence.valueAsNumber / 100];
  const verdict = outcome.value;
  // An empty field is NaN, with which every comparison is false.
  return (event) =>
    !(event.start < first || event.start >= last || event.hz < lowHz || event.hz > highHz) &&
    !(Number(event.confidence) < least) &&
    (!verdict || event.outcome === verdict) &&
    words.every((word) => event.text.includes(word));
}

function filter() {
  matching = events.filter(matcher());
  const wanted = new Set(matching);
  for (const event of events) {
    if (event.visible === wanted.has(event)) continue;
    event.visible = !event.visible;
    event.row.hidden = !event.visible;
    event.mark.style.display = event.visible ? "" : "none";
  }
  document.getElementById("filtered").hidden = matching.length === events.length;
  turnTo(0);
}

function sortBy(header) {
  const key = header.dataset.key;
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  table.tHead.querySelector("[aria-sort]").removeAttribute("aria-sort");
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const compare = NUMERIC.includes(key) ? (a, b) => a - b : compareText;
  // Blanks go last either way, and amplitudes compare within their unit.
  events.sort(
    (a, b) =>
      (a[key] === "") - (b[key] === "") ||
      (key === "amplitude" && compareText(a.unit, b.unit)) ||
      sign * compare(a[key], b[key]),
  );
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const event of events) body.append(event.row);
  filter();
}

function turnTo(number) {
  page = number;
  const first = page * pageSize;
  const stop = Math.min(first + pageSize, matching.length);
  matching.forEach((event, index) => event.row.classList.toggle("later", index < first || index >= stop));
  const count = (value) => value.toLocaleString("en");
  const filtered = matching.length < events.length ? ` that match, of ${count(events.length)}` : "";
  shown.textContent = matching.length
    ? `Events ${count(first + 1)} to ${count(stop)} of ${count(matching.length)}${filtered}`
    : "No event matches";
  previous.disabled = page === 0;
  next.disabled = stop === matching.length;
  previous.hidden = next.hidden = matching.length <= pageSize;
}

table.tHead.addEventListener("click", (click) => sortBy(click.target.closest("th")));
form.addEventListener("input", filter);
form.addEventListener("reset", () => setTimeout(filter));
form.addEventListener("submit", (submit) => submit.preventDefault());
previous.addEventListener("click", () => turnTo(page - 1));
next.addEventListener("click", () => turnTo(page + 1));
// Going back to this page restores the fields without an input event.
window.addEventListener("pageshow", filter);
form.hidden = pager.hidden = false;
