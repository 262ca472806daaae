// The id and values of what lies under the pointer: a mark, else a bus, else a line or a road.

const REACH_PX = { mark: 10, bus: 7, path: 6 };

function distance([x, y], [otherX, otherY]) {
  return Math.hypot(x - otherX, y - otherY);
}

function distanceToSegment(point, [fromX, fromY], [toX, toY]) {
  const along = (point[0] - fromX) * (toX - fromX) + (point[1] - fromY) * (toY - fromY);
  const share = Math.min(Math.max(along / ((toX - fromX) ** 2 + (toY - fromY) ** 2 || 1), 0), 1);
  return distance(point, [fromX + share * (toX - fromX), fromY + share * (toY - fromY)]);
}

function distanceToPath(point, path) {
  return Math.min(...path.slice(1).map((end, start) => distanceToSegment(point, path[start], end)));
}

// The position of the nearest item within reach, or -1.
function nearest(items, distanceTo, reachPx) {
  const distances = items.map(distanceTo);
  const least = distances.reduce((one, other) => Math.min(one, other), Infinity);
  return least <= reachPx ? distances.indexOf(least) : -1;
}

function busNote(data, frame, bus) {
  const voltage = frame.v_pu[bus] ? `${frame.v_pu[bus].toFixed(3)} pu` : "dark";
  const load = frame.demand_kw[bus] ? `, ${frame.served_kw[bus]} of ${frame.demand_kw[bus]} kW served` : "";
  return `bus ${data.bus_ids[bus]}: ${voltage}${load}`;
}

function pathNote(data, frame, path) {
  let note = data.path_names[path];
  if (path < frame.s_kva.length) {
    note += frame.strokes.open?.includes(path) ? ": open" : `: closed, ${frame.s_kva[path]} kVA`;
  }
  return frame.path_notes[path] ? `${note}\n${frame.path_notes[path]}` : note;
}

function noteAt(data, frame, view, pointer) {
  const toMark = (mark) => distance(pointer, onScreen(view, mark.point, mark.offset));
  const mark = nearest(frame.marks, toMark, REACH_PX.mark);
  if (mark >= 0) {
    return frame.marks[mark].note;
  }
  const bus = nearest(data.bus_points, (point) => distance(pointer, onScreen(view, point)), REACH_PX.bus);
  if (bus >= 0) {
    return busNote(data, frame, bus);
  }
  const toPath = (points) => distanceToPath(pointer, points.map((point) => onScreen(view, point)));
  const line = nearest(data.paths.slice(0, frame.s_kva.length), toPath, REACH_PX.path); // a road may lie under it
  const path = line >= 0 ? line : nearest(data.paths, toPath, REACH_PX.path);
  return path >= 0 ? pathNote(data, frame, path) : "";
}
