"use strict";

// Paints one frame of `plain_scenes` as SVG. What is drawn, where and how is all in the data.
// A view is { zoom, x, y }: the map's point at the top left. Symbols and text keep their size under a zoom.

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";
const LABEL_CELL_PX = { x: 44, y: 22 }; // under a zoom, a bus with no label of its own gets one if it is alone in this

// Names come from users' files, so they only ever become text nodes.
function add(parent, tag, attributes = {}, text = "") {
  const inPicture = tag === "svg" || parent instanceof SVGElement;
  const node = inPicture ? document.createElementNS(SVG_NAMESPACE, tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    node.setAttribute(name, value);
  }
  node.textContent = text;
  return parent.appendChild(node);
}

function onScreen(view, [x, y], [right, down] = [0, 0]) {
  return [(x - view.x) * view.zoom + right, (y - view.y) * view.zoom + down];
}

function pathText(points) {
  return `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;
}

function paintPaths(svg, paths, pen, name, scale = 1) {
  add(svg, "path", {
    d: paths.map(pathText).join(""),
    fill: "none",
    stroke: pen.colour,
    "stroke-width": pen.width_px * scale,
    "stroke-dasharray": pen.dashes_px.join(" ") || "none",
    "stroke-linecap": pen.dashes_px.length ? "butt" : "round",
    "data-stroke": name,
  });
}

function paintSymbols(svg, styles, name, points, scale = 1) {
  const group = add(svg, "g", { "data-symbol": name, "stroke-width": styles.edge_px, "stroke-linejoin": "round" });
  for (const patch of styles.symbols[name]) {
    const outlineAt = ([x, y]) => patch.outline.map(([right, down]) => [x + scale * right, y + scale * down]);
    const d = points.map((point) => `${pathText(outlineAt(point))}Z`).join("");
    add(group, "path", { d, fill: patch.fill, stroke: patch.edge });
  }
}

function write(svg, text, [x, y], font) {
  add(svg, "text", { x, y, "font-size": font.size_px, fill: font.colour }, text);
}

function paintStrokes(svg, data, frame, view) {
  const lineScale = Math.min(Math.max(data.bus_scale * view.zoom, data.styles.least_line_scale), 1);
  for (const [name, pens] of Object.entries(data.styles.strokes)) {
    const paths = name === "on its way" ? frame.ways : (frame.strokes[name] ?? []).map((path) => data.paths[path]);
    const shown = paths.map((path) => path.map((point) => onScreen(view, point)));
    for (const pen of shown.length ? pens : []) {
      paintPaths(svg, shown, pen, name, data.styles.thinned_strokes.includes(name) ? lineScale : 1);
    }
  }
}

function isInView(data, [x, y]) {
  return x >= 0 && y >= 0 && x <= data.size[0] && y <= data.size[1];
}

function paintBuses(svg, data, frame, view) {
  const styles = data.styles;
  const scale = Math.min(data.bus_scale * view.zoom, 1);
  for (const [name, buses] of Object.entries(frame.buses)) {
    if (scale >= styles.least_bus_scale || !styles.plain_buses.includes(name)) {
      const points = buses.map((bus) => onScreen(view, data.bus_points[bus])).filter((point) => isInView(data, point));
      paintSymbols(svg, styles, name, points, Math.max(scale, styles.least_bus_scale));
    }
  }
}

// The buses in view that have no other near them.
function loneBuses(data, view) {
  const cells = new Map();
  const cellOf = ([x, y], right = 0, down = 0) =>
    `${Math.floor(x / LABEL_CELL_PX.x) + right} ${Math.floor(y / LABEL_CELL_PX.y) + down}`;
  const points = data.bus_points.map((point) => onScreen(view, point));
  const inView = [...points.keys()].filter((bus) => isInView(data, points[bus]));
  for (const bus of inView) {
    cells.set(cellOf(points[bus]), (cells.get(cellOf(points[bus])) ?? 0) + 1);
  }
  const around = [-1, 0, 1].flatMap((right) => [-1, 0, 1].map((down) => [right, down]));
  const countNear = (point) => around.reduce((sum, step) => sum + (cells.get(cellOf(point, ...step)) ?? 0), 0);
  return inView.filter((bus) => countNear(points[bus]) === 1);
}

function labelBuses(svg, data, frame, view) {
  const font = data.styles.bus_label;
  for (const bus of new Set([...frame.labelled, ...(view.zoom > 1 ? loneBuses(data, view) : [])])) {
    const offset = data.label_offsets[bus] ?? [0, font.size_px + 2];
    write(svg, data.bus_ids[bus], onScreen(view, data.bus_points[bus], offset), font);
  }
}

function paintMarks(svg, data, frame, view) {
  const stems = frame.marks.map((mark) => [onScreen(view, mark.point), onScreen(view, mark.point, mark.offset)]);
  paintPaths(svg, stems, data.styles.stem, "stems");
  for (const mark of frame.marks) {
    const [x, y] = onScreen(view, mark.point, mark.offset);
    paintSymbols(svg, data.styles, mark.symbol, [[x, y]]);
    if (mark.label) {
      write(svg, mark.label, [x + mark.label_shift, y], data.styles.label);
    }
  }
}

function paint(svg, data, frame, view) {
  svg.replaceChildren();
  paintStrokes(svg, data, frame, view);
  paintBuses(svg, data, frame, view);
  labelBuses(svg, data, frame, view);
  paintMarks(svg, data, frame, view);
}

function addLegend(box, data) {
  const list = add(box, "ul", { class: "key" });
  for (const key of data.legend) {
    const item = add(list, "li");
    const svg = add(item, "svg", { viewBox: "-14 -11 28 22", "aria-hidden": "true" });
    for (const pen of data.styles.strokes[key.stroke] ?? []) {
      paintPaths(svg, [[[-14, 0], [14, 0]]], pen, key.stroke);
    }
    if (key.symbol) {
      paintSymbols(svg, data.styles, key.symbol, [[0, 0]]);
    }
    add(item, "span", {}, key.label);
  }
}
