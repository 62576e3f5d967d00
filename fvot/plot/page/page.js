// The polygons are drawn once for each view, into a buffer that holds the cell in each pixel.
// A frame is then a look-up of colours, and so is the value under the pointer.
"use strict";

const element = (id) => document.getElementById(id);
const data = JSON.parse(element("data").textContent);
const unpack = (text, Kind) => {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Kind(bytes.buffer);
};

const [points, centres, routes] = ["points", "centres", "routes"].map((name) => unpack(data[name], Float32Array));
const [corners, first, cells] = ["corners", "first", "cells"].map((name) => unpack(data[name], Int32Array));
const [values, colours] = ["values", "colours"].map((name) => unpack(data[name], Uint8Array));
const { kind, scale } = data;
const count = centres.length / data.origin.length;
const turnable = kind === "surface" || kind === "solid";

const PAPER = -2, LAND = -1;
const FAINT = 0.05; // In a solid, cells under this share of the peak would only hide the rest.
const CUBE = [[0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4], [3, 2, 6, 7], [0, 3, 7, 4], [1, 2, 6, 5]];
const REST = 600, LOOP = 3000; // Milliseconds at either end, and for all the frames between.

const canvas = element("picture"), pen = canvas.getContext("2d"), slider = element("time");
const density = new Float32Array(count);
const reach = [0, 0, 0];
points.forEach((x, k) => { reach[k % 3] = Math.max(reach[k % 3], Math.abs(x)); });
let radius = 0;
for (let k = 0; k < points.length; k += 3) radius = Math.max(radius, Math.hypot(...points.subarray(k, k + 3)));
let axes, framePeak, shown, depths, light, pointer = null, timer = null;

// Geometry

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [0, 1, 2].map((k) => a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3]);
const unit = (a) => a.map((x) => x / Math.hypot(...a));

function lookFrom(view, up = Math.abs(view[2]) < 0.85 ? [0, 0, 1] : [0, 1, 0]) {
  const right = unit(cross(up, view));
  axes = [right, cross(view, right), view];
}

// From points in the scene to pixels, with the depth towards the viewer in the same units.
function projected(places) {
  const [across, up] = turnable ? [radius, radius] : reach;
  const zoom = 0.49 * Math.min(canvas.width / across, canvas.height / (up || 1e-9));
  const found = new Float64Array(places.length);
  for (let k = 0; k < places.length; k += 3) {
    const place = [places[k], places[k + 1], places[k + 2]];
    found[k] = canvas.width / 2 + zoom * dot(axes[0], place);
    found[k + 1] = canvas.height / 2 - zoom * dot(axes[1], place);
    found[k + 2] = zoom * dot(axes[2], place);
  }
  return found;
}

// Give a polygon the pixels whose centres it holds, unless something nearer has them.
function fill(at, ring, cell) {
  let top = Infinity, bottom = -Infinity, nx = 0, ny = 0, nz = 0;
  for (let k = 0, j = ring.length - 1; k < ring.length; j = k++) {
    const a = 3 * ring[j], b = 3 * ring[k];
    top = Math.min(top, at[b + 1]);
    bottom = Math.max(bottom, at[b + 1]);
    nx += (at[a + 1] - at[b + 1]) * (at[a + 2] + at[b + 2]);
    ny += (at[a + 2] - at[b + 2]) * (at[a] + at[b]);
    nz += (at[a] - at[b]) * (at[a + 1] + at[b + 1]);
  }
  const shade = turnable ? 0.5 + (0.5 * Math.abs(nz)) / Math.hypot(nx, ny, nz) : 1;
  for (let y = Math.max(Math.ceil(top - 0.5), 0); y + 0.5 < bottom && y < canvas.height; y++) {
    const crossings = [];
    for (let k = 0, j = ring.length - 1; k < ring.length; j = k++) {
      // Both neighbours take an edge in the same direction, so that no pixel falls between them.
      let a = 3 * ring[j], b = 3 * ring[k];
      if (at[a + 1] > at[b + 1]) [a, b] = [b, a];
      if (at[a + 1] <= y + 0.5 && y + 0.5 < at[b + 1]) {
        const share = (y + 0.5 - at[a + 1]) / (at[b + 1] - at[a + 1]);
        crossings.push([at[a] + share * (at[b] - at[a]), at[a + 2] + share * (at[b + 2] - at[a + 2])]);
      }
    }
    crossings.sort((a, b) => a[0] - b[0]);
    for (let k = 1; k < crossings.length; k += 2) {
      const [left, near] = crossings[k - 1], [right, far] = crossings[k];
      for (let x = Math.max(Math.ceil(left - 0.5), 0); x + 0.5 < right && x < canvas.width; x++) {
        const pixel = y * canvas.width + x, depth = near + ((far - near) * (x + 0.5 - left)) / (right - left);
        if (depth > depths[pixel]) [depths[pixel], shown[pixel], light[pixel]] = [depth, cell, shade];
      }
    }
  }
}

// A solid shows its dense cells, less those in front of a cut that starts through their middle.
function uncovered() {
  const view = axes[2], sizes = view.map(Math.abs), axis = sizes.indexOf(Math.max(...sizes));
  const depth = (k) => (Math.sign(view[axis]) * (points[3 * corners[8 * k] + axis] + points[3 * corners[8 * k + 6] + axis])) / 2;
  const dense = Array.from(cells).filter((k) => density[k] > FAINT * framePeak);
  const total = (f) => dense.reduce((sum, k) => sum + density[k] * f(k), 0);
  const half = Math.abs(points[3 * corners[0] + axis] - points[3 * corners[6] + axis]) / 2;
  const cut = total(depth) / total(() => 1) + half + Number(element("cut").value);
  return dense.filter((k) => depth(k) <= cut);
}

function drawCells() {
  const size = canvas.width * canvas.height, at = projected(points);
  [shown, depths, light] = [new Int32Array(size).fill(PAPER), new Float32Array(size).fill(-Infinity), new Float32Array(size)];
  if (kind === "solid") {
    for (const k of uncovered()) for (const face of CUBE) fill(at, face.map((c) => corners[8 * k + c]), k);
    return;
  }
  for (let k = 0; k < cells.length; k++) {
    const ring = corners.subarray(first[k], first[k + 1]);
    if (kind !== "line") fill(at, ring, cells[k]);
    else {
      const [a, b] = [at[3 * ring[0]], at[3 * ring[1]]], h = canvas.height;
      fill([a, 0, 0, b, 0, 0, b, h, 0, a, h, 0], [0, 1, 2, 3], cells[k]);
    }
  }
}

// Colours

function loadFrame() {
  const bits = new Uint32Array(density.buffer);
  framePeak = 0;
  for (let k = 0, place = 3 * count * slider.value; k < count; k++, place += 3) {
    bits[k] = (values[place] << 8) | (values[place + 1] << 16) | (values[place + 2] << 24);
    framePeak = Math.max(framePeak, density[k]);
  }
}

// Where a cell lies on the colour scale, from 0 to 1.
function level(cell) {
  const value = scale.by_panel ? density[cell] / (framePeak || 1) : density[cell] * data.peak;
  const along = scale.logarithmic ? Math.log : (x) => x;
  return Math.min((along(Math.max(value, scale.low)) - along(scale.low)) / (along(scale.high) - along(scale.low)), 1);
}

function paint() {
  const image = pen.createImageData(canvas.width, canvas.height), levels = density.map((_, k) => level(k));
  for (let pixel = 0; pixel < shown.length; pixel++) {
    const cell = shown[pixel];
    if (cell === PAPER) continue;
    // On a line, a cell is a bar as high as its level, and at least a pixel.
    if (kind === "line" && Math.floor(pixel / canvas.width) + 1 < canvas.height * (1 - levels[cell])) continue;
    const colour = 3 * Math.round(255 * levels[cell]);
    for (let k = 0; k < 3; k++) image.data[4 * pixel + k] = light[pixel] * (cell === LAND ? 178 : colours[colour + k]);
    image.data[4 * pixel + 3] = 255;
  }
  pen.putImageData(image, 0, 0);
  if (kind === "solid") drawLines(boxEdges(), "#888");
  drawLines(routes, "#ff3d2e");
  drawLines(unpack(data.arrows[slider.value], Float32Array), "#ff3d2e", true);
}

function boxEdges() {
  const corner = (bits) => reach.map((x, axis) => ((bits >> axis) & 1 ? x : -x));
  return [0, 1, 2, 3, 4, 5, 6, 7].flatMap((a) => [1, 2, 4].flatMap((b) => (a & b ? [] : [...corner(a), ...corner(a + b)])));
}

// Each line is two points. On a surface, those on the far side are left out.
function drawLines(ends, colour, withHeads = false) {
  const at = projected(ends);
  pen.beginPath();
  for (let k = 0; k < at.length; k += 6) {
    const [x, y, depth, u, v] = at.subarray(k, k + 5), nearest = depths[Math.floor(y) * canvas.width + Math.floor(x)];
    if (kind === "surface" && depth < nearest - 0.03 * canvas.height) continue;
    pen.moveTo(x, y);
    pen.lineTo(u, v);
    for (const side of withHeads ? [-0.18, 0.18] : []) {
      pen.moveTo(u + 0.35 * (x - u) + side * (y - v), v + 0.35 * (y - v) - side * (x - u));
      pen.lineTo(u, v);
    }
  }
  Object.assign(pen, { strokeStyle: colour, lineWidth: 1.3 * devicePixelRatio });
  pen.stroke();
}

// What the reader sees and does

function short(x, digits) {
  const rounded = Number(x.toPrecision(digits));
  return rounded && (Math.abs(rounded) < 1e-3 || Math.abs(rounded) >= 1e8) ? rounded.toExponential() : String(rounded);
}

function showValue() {
  const box = canvas.getBoundingClientRect();
  const [x, y] = [0, 1].map((k) => pointer && Math.floor((pointer[k] - [box.x, box.y][k]) * (canvas.width / box.width)));
  const cell = pointer && x >= 0 && x < canvas.width ? shown[y * canvas.width + x] : PAPER;
  if (!(cell >= 0)) {
    element("value").textContent = "Point at a cell to read its value.";
    return;
  }
  const place = data.axes.map((name, k) => `${name} = ${short(data.origin[k] + centres[data.origin.length * cell + k], 7)}`);
  element("value").textContent = `density ${`${short(density[cell] * data.peak, 4)} ${data.units}`.trim()} in cell ${cell}, at ${place.join(", ")}`;
}

function update(viewChanged = false) {
  loadFrame();
  if (viewChanged || kind === "solid") drawCells();
  paint();
  element("moment").textContent = data.titles[slider.value];
  showValue();
}

function resize() {
  const box = canvas.getBoundingClientRect(), sharpness = Math.min(devicePixelRatio, 2);
  [canvas.width, canvas.height] = [box.width, box.height].map((side) => Math.max(Math.round(side * sharpness), 1));
  update(true);
}

function play(on) {
  clearTimeout(timer);
  const last = Number(slider.max), step = () => {
    slider.value = (Number(slider.value) + 1) % (last + 1);
    update();
    timer = setTimeout(step, slider.value % last ? LOOP / last : REST);
  };
  timer = on ? setTimeout(step, 0) : null;
  element("play").textContent = on ? "Pause" : "Play";
}

function drawLegend() {
  const stops = Array.from({ length: 256 }, (_, k) => `rgb(${colours.subarray(3 * k, 3 * k + 3).join()})`);
  element("bar").style.background = `linear-gradient(to top, ${stops.join()})`;
  for (const share of [0, 0.25, 0.5, 0.75, 1]) {
    const value = scale.logarithmic ? scale.low * (scale.high / scale.low) ** share : scale.low + share * (scale.high - scale.low);
    const over = share === 1 && !scale.by_panel && data.peak > 1.001 * scale.high ? "≥ " : "";
    element("ticks").appendChild(document.createElement("span")).textContent = over + short(value, 3);
  }
  element("quantity").textContent = scale.label + (data.units && !scale.by_panel ? ` (${data.units})` : "");
}

function offerViews() {
  element("turning").hidden = !turnable;
  element("cutting").hidden = kind !== "solid";
  data.views.forEach((view, k) => {
    const button = element("turning").insertBefore(document.createElement("button"), element("cutting"));
    button.textContent = data.views.length > 1 ? `View ${k + 1}` : "Reset";
    button.onclick = () => { lookFrom(view); update(true); };
  });
}

canvas.onpointerdown = canvas.onpointermove = (event) => {
  const before = pointer;
  pointer = [event.clientX, event.clientY];
  if (!(turnable && event.buttons && before && event.type === "pointermove")) return showValue();
  const [right, up, view] = axes, [x, y] = [0, 1].map((k) => (4 * (pointer[k] - before[k])) / canvas.clientHeight);
  lookFrom(unit(view.map((own, k) => own - x * right[k] + y * up[k])), up);
  update(true);
};
canvas.onpointerleave = (event) => { if (event.pointerType === "mouse") { pointer = null; showValue(); } };
slider.max = data.titles.length - 1;
slider.oninput = () => { play(false); update(); };
element("cut").oninput = () => update();
element("play").onclick = () => play(timer === null);
document.title = element("caption").textContent = data.caption;
lookFrom(turnable ? data.views[0] : [0, 0, 1]);
drawLegend();
offerViews();
resize();
new ResizeObserver(resize).observe(element("stage"));
