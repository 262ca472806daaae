// Shows two policies' episodes side by side, in one view that can be zoomed and dragged.

const FRAME_MS = 300;
const ZOOM_STEP = 2;
const MOST_ZOOM = 256;
const WHEEL_PX_PER_STEP = 150;
const TIP_OFFSET_PX = 14;

// Keeps the view on the map.
function moveView(view, size, x, y) {
  view.x = Math.min(Math.max(x, 0), size[0] * (1 - 1 / view.zoom));
  view.y = Math.min(Math.max(y, 0), size[1] * (1 - 1 / view.zoom));
}

// What is at the point [x, y] of the screen stays there.
function zoomView(view, size, factor, [x, y]) {
  const before = view.zoom;
  view.zoom = Math.min(Math.max(before * factor, 1), MOST_ZOOM);
  moveView(view, size, view.x + x / before - x / view.zoom, view.y + y / before - y / view.zoom);
}

function pointerIn(svg, event) {
  const point = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  return [point.x, point.y];
}

// One picture, with a menu of the policies.
function addSide(row, data, firstShown) {
  const side = add(row, "div");
  const choice = add(side, "select", { "aria-label": "policy" });
  data.policies.forEach((policy, position) => add(choice, "option", { value: position }, policy));
  choice.value = firstShown;
  const caption = add(side, "span");
  const svg = add(side, "svg", { role: "img", class: "map", viewBox: `0 0 ${data.size.join(" ")}` });
  return { choice, caption, svg };
}

function zoomAndDrag(svg, size, view, show) {
  let dragged = null;
  svg.addEventListener("wheel", (event) => {
    if (event.ctrlKey || event.metaKey) { // as a pinch is too. The wheel alone scrolls the page
      event.preventDefault();
      zoomView(view, size, ZOOM_STEP ** (-event.deltaY / WHEEL_PX_PER_STEP), pointerIn(svg, event));
      show();
    }
  }, { passive: false });
  svg.addEventListener("dblclick", (event) => {
    zoomView(view, size, ZOOM_STEP, pointerIn(svg, event));
    show();
  });
  svg.addEventListener("pointerdown", (event) => (dragged = pointerIn(svg, event)));
  svg.addEventListener("pointermove", (event) => {
    if (dragged && event.buttons) {
      const [x, y] = pointerIn(svg, event);
      moveView(view, size, view.x + (dragged[0] - x) / view.zoom, view.y + (dragged[1] - y) / view.zoom);
      dragged = [x, y];
      show();
    } else {
      dragged = null;
    }
  });
}

function tipOnPointing(svg, tip, noteOf) {
  function point(event) {
    tip.textContent = noteOf(pointerIn(svg, event));
    tip.hidden = !tip.textContent;
    const widest = document.documentElement.clientWidth - tip.offsetWidth;
    tip.style.left = `${Math.min(event.clientX + TIP_OFFSET_PX, widest)}px`;
    tip.style.top = `${event.clientY + TIP_OFFSET_PX}px`;
  }
  svg.addEventListener("pointermove", point);
  svg.addEventListener("pointerdown", point); // a finger does not hover
  svg.addEventListener("mouseleave", () => (tip.hidden = true));
}

function playOnClick(button, advance) {
  let timer = null;
  button.onclick = () => {
    if (timer === null) {
      timer = setInterval(advance, FRAME_MS);
      button.textContent = "Pause";
    } else {
      clearInterval(timer);
      timer = null;
      button.textContent = "Play";
    }
  };
}

function addZoomButtons(controls, size, view, show) {
  const factors = { "Zoom in": ZOOM_STEP, "Zoom out": 1 / ZOOM_STEP, Whole: 1 / MOST_ZOOM };
  for (const [label, factor] of Object.entries(factors)) {
    add(controls, "button", {}, label).onclick = () => {
      zoomView(view, size, factor, [size[0] / 2, size[1] / 2]);
      show();
    };
  }
}

function setUpReplay(box) {
  const data = JSON.parse(box.querySelector("data").textContent);
  const nFrames = data.episodes[0].length;
  const view = { zoom: 1, x: 0, y: 0 };
  const controls = add(box, "div", { class: "controls" });
  const button = add(controls, "button", {}, "Play");
  const slider = add(controls, "input", { type: "range", min: 0, max: nFrames - 1, value: 0, "aria-label": "step" });
  const clock = add(controls, "output");
  const row = add(box, "div", { class: "sides" });
  const sides = data.policies.slice(0, 2).map((_, position) => addSide(row, data, position));
  const tip = add(box, "div", { class: "tip", role: "tooltip", hidden: "" });
  const frameOf = (side) => data.episodes[side.choice.value][slider.value];
  addLegend(box, data);
  add(box, "p", { class: "key" }, "Point at anything for its id and values. Double-click, pinch or Ctrl-scroll to zoom.");

  function show() {
    for (const side of sides) {
      side.caption.textContent = ` ${frameOf(side).caption}`;
      clock.textContent = frameOf(side).clock;
      paint(side.svg, data, frameOf(side), view);
    }
  }

  function advance() {
    slider.value = (Number(slider.value) + 1) % nFrames;
    show();
  }

  for (const side of sides) {
    zoomAndDrag(side.svg, data.size, view, show);
    tipOnPointing(side.svg, tip, (pointer) => noteAt(data, frameOf(side), view, pointer));
  }
  addZoomButtons(controls, data.size, view, show);
  playOnClick(button, advance);
  box.addEventListener("input", show);
  show();
}

document.querySelectorAll(".replay").forEach(setUpReplay);
