/** The report's style sheet and script. The script sets only `textContent`, so no key can become markup. */
import { MAP_HEIGHT, MAP_WIDTH } from "./treemap-data.js";

export const STYLE = `
:root { color-scheme: light dark; --ink: #1c2430; --soft: #5b6675; --line: #dde2e9; --paper: #fff; --panel: #f4f6f9;
  --bar: #3572b0; --alarm: #c2410c; --freed: #3f9d78; --tile: 84%; }
@media (prefers-color-scheme: dark) {
  :root { --ink: #e6eaf0; --soft: #9aa5b4; --line: #323a46; --paper: #151a21; --panel: #1e252e; --bar: #6aa5e0;
    --alarm: #fb923c; --tile: 27%; }
}
* { box-sizing: border-box; }
[hidden] { display: none !important; }
body { max-width: 1120px; margin: 0 auto; padding: 24px; font: 15px/1.45 system-ui, sans-serif; color: var(--ink);
  background: var(--paper); }
h1 { margin: 0; font-size: 24px; overflow-wrap: anywhere; }
h2 { margin: 0; font-size: 18px; }
p { margin: 6px 0; color: var(--soft); overflow-wrap: anywhere; }
.alarm { color: var(--alarm); }
section { margin-top: 28px; }
/* A shadow at the edge shows that there is more. The cover over it moves with the table. */
.scroll { overflow: auto; background: linear-gradient(to left, var(--paper) 50%, transparent) right / 28px 100% no-repeat local,
  linear-gradient(to left, var(--soft), transparent) right / 8px 100% no-repeat; }
.tall { max-height: 430px; }
section > header { display: flex; flex-wrap: wrap; gap: 8px 16px; align-items: baseline; margin-bottom: 8px; }
.choices { display: flex; flex-wrap: wrap; gap: 4px 12px; margin-left: auto; }
.choices label { white-space: nowrap; cursor: pointer; }
.totals { display: grid; grid-template-columns: repeat(auto-fit, minmax(140px, 1fr)); gap: 10px; margin-top: 16px; }
.totals div { padding: 10px 14px; border-radius: 6px; background: var(--panel); color: var(--soft); }
.totals b { display: block; font-size: 22px; color: var(--ink); }
#trail button { padding: 0; border: 0; background: none; font: inherit; color: var(--bar); cursor: pointer; }
#trail button:disabled { color: var(--ink); cursor: default; }
#map { position: relative; aspect-ratio: ${MAP_WIDTH} / ${MAP_HEIGHT}; overflow: hidden; }
.tile { position: absolute; display: flex; flex-direction: column; padding: 0; overflow: hidden; font: inherit;
  font-size: 13px; color: inherit; text-align: left; white-space: nowrap; border: 1px solid var(--paper);
  background: hsl(var(--hue) 55% var(--tile)); container-type: size; }
.tile.rest { background: var(--line); }
button.tile { cursor: zoom-in; }
button.tile:hover, button.tile:focus-visible { outline: 2px solid var(--ink); outline-offset: -3px; }
.tile > * { flex: none; max-width: 100%; padding: 0 6px; overflow: hidden; text-overflow: ellipsis; }
.tile > b { margin-top: 4px; }
button.tile > b::after { content: " \\203a"; }
@container (max-width: 36px) or (max-height: 22px) { .tile > * { display: none; } }
@container (max-height: 42px) { .tile > span { display: none; } }
svg { display: block; width: 100%; }
svg text { font-size: 12px; fill: var(--soft); }
svg rect { fill: var(--bar); }
svg rect.past { fill: var(--soft); }
svg rect.freed { fill: var(--freed); }
svg rect.surge { fill: var(--alarm); }
svg line { stroke: var(--line); }
svg line.now { stroke: var(--ink); stroke-dasharray: 3 3; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 5px 10px; border-bottom: 1px solid var(--line); text-align: left; white-space: nowrap; }
th { font-weight: 500; color: var(--soft); }
.r { text-align: right; }
.k { width: 45%; min-width: 200px; white-space: pre-wrap; overflow-wrap: anywhere; }
.p { min-width: 130px; white-space: pre-wrap; overflow-wrap: anywhere; }
#figures th { position: sticky; top: 0; background: var(--paper); }
th button { padding: 0; border: 0; background: none; font: inherit; color: var(--bar); cursor: pointer; }
th[aria-sort=descending] button::after { content: " \\25be"; }
th[aria-sort=ascending] button::after { content: " \\25b4"; }
@media (max-width: 720px) {
  body { padding: 14px; }
  .choices { margin-left: 0; }
  #map { aspect-ratio: 5 / 4; }
  svg .minor { display: none; }
  th, td { padding: 5px 6px; }
  #figures th, #figures td.r { font-size: 13px; }
}
td.k, td.p, .tile > b { font-family: ui-monospace, monospace; font-size: 13px; unicode-bidi: isolate; }
`;

export const SCRIPT = `
const trail = [JSON.parse(document.getElementById("prefixes").textContent)];
const chosen = (name) => document.querySelector("input[name=" + name + "]:checked")?.value;

function element(tag, text) {
  const made = document.createElement(tag);
  made.textContent = text;
  return made;
}

function tile(node, index, measure) {
  const canOpen = node.children.length > 0;
  const made = element(canOpen ? "button" : "div", "");
  const [left, top, width, height] = node.places[measure].map((percent) => percent + "%");
  made.className = node.isRest ? "tile rest" : "tile";
  Object.assign(made.style, { left, top, width, height });
  made.style.setProperty("--hue", 210 + index * 47);
  made.title = [node.label, node.figures[2], node.figures[0] + " estimated memory", node.figures[1] + " as RDB"].join("\\n");
  made.append(element("b", node.label), element("span", node.figures[measure]));
  if (canOpen) made.onclick = () => goTo(trail.push(node));
  return made;
}

function goTo(depth) {
  trail.length = depth;
  const steps = trail.flatMap((node, index) => {
    const step = element("button", node.label);
    step.disabled = index === depth - 1;
    step.onclick = () => goTo(index + 1);
    return index === 0 ? [step] : [" \\u203a ", step];
  });
  document.getElementById("trail").replaceChildren(...steps);
  const tiles = trail.at(-1).children.map((node, index) => tile(node, index, chosen("measure")));
  document.getElementById("map").replaceChildren(...tiles);
}

function draw() {
  goTo(trail.length);
  for (const chart of document.querySelectorAll("[data-range]")) chart.hidden = chart.dataset.range !== chosen("range");
}

function sortBy(heading) {
  const body = document.querySelector("#figures tbody");
  const column = heading.cellIndex;
  const isAscending = heading.hasAttribute("aria-sort") ? heading.getAttribute("aria-sort") === "descending" : column === 0;
  for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", isAscending ? "ascending" : "descending");
  const order = (a, b) => (column === 0 ? a.textContent.localeCompare(b.textContent) : a.dataset.amount - b.dataset.amount);
  body.append(...[...body.rows].sort((a, b) => (isAscending ? 1 : -1) * order(a.cells[column], b.cells[column])));
}

for (const heading of document.querySelectorAll("#figures th")) heading.onclick = () => sortBy(heading);
document.addEventListener("change", draw);
draw();
`;
