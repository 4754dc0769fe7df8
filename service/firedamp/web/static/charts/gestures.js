// What the mouse, the keys and fingers do to a chart.

const DRAG_PX = 12;

export function listen(chart) {
  const { element, zoom } = chart;
  const on = (type, handle, options) =>
    element.addEventListener(type, (event) => chart.ready && handle(event), options);
  const pressed = new Map(); // by pointer: where it came down, the time there, and where it is now
  const ends = ({ time, x }) => [time, chart.timeAt(x)].sort((a, b) => a - b);
  const dragged = (pointer) =>
    (zoom || chart.onChoose) && !pointer.pinched && Math.abs(pointer.x - pointer.down) > DRAG_PX;

  on("pointerdown", ({ pointerId, clientX, button }) => {
    if (button !== 0) return;
    element.setPointerCapture(pointerId);
    pressed.set(pointerId, { down: clientX, x: clientX, time: chart.timeAt(clientX) });
    if (pressed.size > 1) pressed.forEach((pointer) => (pointer.pinched = true));
    chart.point(pressed.size > 1 ? null : chart.timeAt(clientX));
  });
  on("pointermove", ({ pointerId, clientX }) => {
    const pointer = pressed.get(pointerId);
    if (pointer) pointer.x = clientX;
    if (zoom && pressed.size === 2) pinch(chart, ...pressed.values());
    else if (pointer && dragged(pointer)) chart.select(...ends(pointer));
    else chart.point(chart.timeAt(clientX));
  });
  on("pointerup", ({ pointerId }) => {
    const pointer = pressed.get(pointerId);
    pressed.delete(pointerId);
    if (!pointer || !dragged(pointer)) return;
    chart.point(null);
    if (chart.onChoose) chart.onChoose(...ends(pointer));
    else zoom.show(...ends(pointer));
  });
  on("pointercancel", ({ pointerId }) => {
    pressed.delete(pointerId);
    chart.point(null);
  });
  on("pointerleave", ({ pointerType }) => pointerType === "mouse" && chart.point(null));
  on("blur", () => chart.point(null));
  on("keydown", (event) => press(chart, event));
  if (!zoom) return;
  on("dblclick", () => zoom.reset());
  on("wheel", (event) => wheel(chart, event), { passive: false });
}

/** Keeps under each finger the time on which it came down. */
function pinch(chart, a, b) {
  const perPixel = (b.time - a.time) / (b.x - a.x);
  if (!(perPixel > 0 && Number.isFinite(perPixel))) return;
  const edge = chart.element.getBoundingClientRect().left + chart.x(chart.zoom.from);
  const from = a.time - (a.x - edge) * perPixel;
  chart.zoom.show(from, from + chart.plotWidth * perPixel);
}

/** A touchpad's pinch arrives as the wheel with Ctrl. The wheel alone still scrolls the page. */
function wheel(chart, event) {
  if (!event.ctrlKey) return;
  event.preventDefault();
  chart.zoom.scale(Math.exp(Math.max(-50, Math.min(50, event.deltaY)) / 100), chart.timeAt(event.clientX));
}

function press(chart, event) {
  const { zoom } = chart;
  const move = (way) => () => (event.shiftKey && zoom ? zoom.pan(way) : chart.step(way));
  const closer = () => zoom.closer(chart.cursor);
  const keys = {
    ArrowLeft: move(-1),
    ArrowRight: move(1),
    Home: () => chart.step(-Infinity),
    End: () => chart.step(Infinity),
    Escape: () => chart.point(null),
    ...(zoom && { "+": closer, "=": closer, "-": () => zoom.wider(chart.cursor), 0: () => zoom.reset() }),
  };
  if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
  event.preventDefault();
  keys[event.key]();
}
