// Sorts, filters, folds and pages the event table. A filter hides the chart's marks too, and folding does not.
"use strict";
const table = document.getElementById("event-table");
const form = document.getElementById("filters");
const [pager, shown, previous, next] = ["pager", "shown", "previous", "next"].map((id) => document.getElementById(id));
const unfold = document.getElementById("unfold");
const marks = new Map(Array.from(document.querySelectorAll("#timeline a"), (mark) => [mark.getAttribute("href"), mark]));
const pageSize = Number(table.dataset.pageSize);
const NUMERIC = ["start", "seconds", "hz", "amplitude", "severity", "confidence"];
const compareText = new Intl.Collator("en", { numeric: true }).compare;

const events = Array.from(table.tBodies[0].rows, (row) => {
  const mark = marks.get(row.querySelector("a").getAttribute("href"));
  const event = { ...row.dataset, row, mark, folded: row.classList.contains("folded"), visible: true };
  for (const key of NUMERIC) event[key] = event[key] === "" ? "" : Number(event[key]);
  event.text = `${event.id} ${event.source} ${row.textContent}`.toLowerCase();
  return event;
});
let matching = events;
let foldedAway = 0;
let page = 0;

function matcher() {
  const { text, outcome, from, to, low, high, confidence } = form.elements;
  const words = text.value.toLowerCase().split(/\s+/).filter(Boolean);
  const [first, last] = [from.value, to.value || "9999"];
  const [lowHz, highHz, least] = [low.valueAsNumber, high.valueAsNumber, confidence.valueAsNumber / 100];
  const verdict = outcome.value;
  // An empty field is NaN, with which every comparison is false.
  return (event) =>
    !(event.day < first || event.day > last || event.hz < lowHz || event.hz > highHz) &&
    !(Number(event.confidence) < least) &&
    (!verdict || event.outcome === verdict) &&
    words.every((word) => event.text.includes(word));
}

function filter() {
  const matches = matcher();
  const unfolded = !unfold || unfold.checked || form.elements.text.value.trim() !== ""; // a search looks everywhere
  matching = [];
  foldedAway = 0;
  for (const event of events) {
    const wanted = matches(event);
    const listed = wanted && (unfolded || !event.folded);
    if (listed) matching.push(event);
    else if (wanted) foldedAway++;
    if (event.row.hidden === listed) event.row.hidden = !listed;
    if (event.visible !== wanted) event.mark.style.display = wanted ? "" : "none";
    event.visible = wanted;
  }
  document.getElementById("filtered").hidden = matching.length + foldedAway === events.length;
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
  const filtered = matching.length + foldedAway < events.length ? ` that match, of ${count(events.length)}` : "";
  shown.textContent = matching.length
    ? `Events ${count(first + 1)} to ${count(stop)} of ${count(matching.length)}${filtered}`
    : "No event matches";
  if (foldedAway) shown.textContent = `${matching.length ? `${shown.textContent}; ` : ""}${count(foldedAway)} folded away`;
  previous.disabled = page === 0;
  next.disabled = stop === matching.length;
  previous.hidden = next.hidden = matching.length <= pageSize;
}

table.tHead.addEventListener("click", (click) => sortBy(click.target.closest("th")));
form.addEventListener("input", filter);
unfold?.addEventListener("input", filter);
form.addEventListener("reset", () => setTimeout(filter));
form.addEventListener("submit", (submit) => submit.preventDefault());
previous.addEventListener("click", () => turnTo(page - 1));
next.addEventListener("click", () => turnTo(page + 1));
// Going back to this page restores the fields without an input event.
window.addEventListener("pageshow", filter);
filter();
form.hidden = pager.hidden = false;
