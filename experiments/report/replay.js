"use strict";

// Names come from users' files, so they only ever become text nodes.
function add(parent, tag, attributes = {}, text = "") {
  const inPicture = tag === "svg" || parent instanceof SVGElement;
  const node = inPicture ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return parent.appendChild(node);
}

const SYMBOLS = { substation: "\u25a0", generator: "\u25cf", storage: "\u25c6", truck: "+", crew: "\u25b2" };
const FAULT = "#d62728";

function draw(svg, data, frame) {
  const xs = data.buses.map((bus) => bus[0]), ys = data.buses.map((bus) => -bus[1]);
  const left = Math.min(...xs), top = Math.min(...ys);
  const width = Math.max(...xs) - left, height = Math.max(...ys) - top;
  const scale = 600 / Math.max(width, height), radius = Math.min(5, 40 / Math.sqrt(xs.length));
  const at = (x, y) => [(x - left) * scale, (-y - top) * scale];
  const places = data.buses.map(([x, y]) => at(x, y));
  const line = ([x1, y1], [x2, y2], style) => add(svg, "line", { x1, y1, x2, y2, ...style });
  const cross = ([x, y]) => add(svg, "path", { d: `M${x - 5} ${y - 5}l10 10m0-10l-10 10`, stroke: FAULT, "stroke-width": 3, class: "fault" });
  svg.replaceChildren();
  svg.setAttribute("viewBox", `-30 -60 ${width * scale + 100} ${height * scale + 90}`);
  for (const road of data.roads) line(at(road[0], road[1]), at(road[2], road[3]), { stroke: "#eee9df", "stroke-width": 8 });
  data.lines.forEach(([from, to], index) => {
    const state = frame.lines[index], [a, b] = [places[from], places[to]];
    if (state === "1") line(a, b, { stroke: data.palette[frame.colours[from]], "stroke-width": 2.5 });
    else line(a, b, { stroke: state === "x" ? FAULT : "#8a8f98", "stroke-dasharray": "2 3" });
    if (state === "x") cross([(a[0] + b[0]) / 2, (a[1] + b[1]) / 2]);
  });
  places.forEach(([cx, cy], index) => {
    const colour = data.palette[frame.colours[index]], served = frame.served[index];
    const ring = add(svg, "circle", { cx, cy, r: radius, fill: "white", stroke: colour });
    add(ring, "title", {}, `bus ${data.buses[index][2]}: ${served}% served`);
    add(svg, "circle", { cx, cy, r: radius * Math.sqrt(served / 100), fill: colour, "pointer-events": "none" });
  });
  for (const bus of frame.failed) cross(places[bus]);
  const stacked = new Map();
  for (const [x_km, y_km, kind, label] of frame.marks) {
    const [x, y] = at(x_km, y_km), spot = `${Math.round(x / 30)} ${Math.round(y / 30)}`;
    stacked.set(spot, (stacked.get(spot) ?? 0) + 1);
    const style = { x: x - 5, y: y + 3 - 12 * stacked.get(spot), "font-size": 12, fill: kind === "crew" ? "#111" : "#a86400" };
    add(svg, "text", style, `${SYMBOLS[kind]} ${label}`);
  }
}

for (const box of document.querySelectorAll(".replay")) {
  const data = JSON.parse(box.querySelector("data").textContent), last = data.episodes[0].frames.length - 1;
  const controls = add(box, "div", { class: "controls" }), button = add(controls, "button", {}, "Play");
  const slider = add(controls, "input", { type: "range", min: 0, max: last, value: 0, "aria-label": "step" });
  const clock = add(controls, "output"), row = add(box, "div", { class: "sides" });
  const sides = [0, Math.min(1, data.episodes.length - 1)].map((first) => {
    const side = add(row, "div"), choice = add(side, "select", { "aria-label": "policy" });
    data.episodes.forEach((episode, index) => add(choice, "option", { value: index }, episode.policy));
    choice.value = first;
    return { choice, caption: add(side, "span"), svg: add(side, "svg", { role: "img" }) };
  });
  const symbols = Object.entries(SYMBOLS).map(([kind, symbol]) => `${symbol} ${kind}`).join(", ");
  add(box, "p", { class: "key" }, `Blue is on the grid, grey is dark, other colours are islands. A bus is filled as far as it is served. Red crosses are faults, pale bands are roads. ${symbols}.`);
  const show = () => {
    for (const { choice, caption, svg } of sides) {
      const frame = data.episodes[choice.value].frames[slider.value];
      caption.textContent = ` ${frame.caption}`;
      clock.textContent = frame.clock;
      draw(svg, data, frame);
    }
  };
  let timer = null;
  button.onclick = () => {
    clearInterval(timer);
    timer = timer ? null : setInterval(() => { slider.value = (Number(slider.value) + 1) % (last + 1); show(); }, 300);
    button.textContent = timer ? "Pause" : "Play";
  };
  box.addEventListener("input", show);
  show();
}
