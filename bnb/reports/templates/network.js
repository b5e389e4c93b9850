// The network's chart and its controls: finding a bus or a branch, zooming, the colours, and the buses' labels.
"use strict";

const MOST_LABELS = 120;
// In square pixels: with less room than this for each bus in view, labels could not be told apart.
const ROOM_FOR_LABELS = 900;
const WIDTH_PER_NEAR_BUS = 25;

function drawNetwork(chart, data, layout, { views, buses, names, branches }) {
  const form = document.getElementById("finder");
  const status = document.getElementById("found");
  const busTrace = data.findIndex((trace) => trace.name === "bus");
  const { x, y, marker } = data[busTrace];
  const whole = [x, y].map((values) => {
    const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
    const border = 0.3 + 0.05 * (most - least);
    return [least - border, most + border];
  });
  let view = views[0];
  let found = [];
  let showsAll = true;
  let shrink = shrinkFor(chart.offsetWidth * 0.8 * chart.offsetWidth, buses.length);

  function shrinkFor(area, count) {
    return 14 / Math.min(Math.max(Math.round(0.17 * Math.sqrt(area / count)), 2), 14);
  }

  const busMarker = () => ({ ...marker, ...view.marker, sizeref: shrink });
  const visible = () => data.map((trace) => trace.meta.includes(view.name));
  const ranges = () => [chart.layout.xaxis.range, chart.layout.yaxis.range];
  const show = ([across, up], more) =>
    Plotly.relayout(chart, { "xaxis.range": [...across], "yaxis.range": [...up], ...more });

  // Sizes and labels follow the room that the buses in view have. Dragging is left to the page while all are in view.
  function refit() {
    const [[left, right], [bottom, top]] = ranges();
    const { width, height } = chart.querySelector(".nsewdrag").getBoundingClientRect();
    const inView = [...buses.keys()].filter((k) => left <= x[k] && x[k] <= right && bottom <= y[k] && y[k] <= top);
    const scale = width / (right - left);
    const labelled = [...found];
    for (const k of width * height > ROOM_FOR_LABELS * inView.length ? inView : []) {
      const length = 8 * String(buses[k]).length + 6;
      const covers = (other) => Math.abs(x[k] - x[other]) * scale < length && Math.abs(y[k] - y[other]) * scale < 14;
      if (labelled.length < MOST_LABELS && !labelled.some(covers)) labelled.push(k);
    }
    const wanted = shrinkFor(width * height, inView.length);
    if (wanted !== shrink) Plotly.restyle(chart, { "marker.sizeref": (shrink = wanted) }, busTrace);
    const label = (k) => ({
      ...{ x: x[k], y: y[k], text: String(buses[k]), showarrow: false, xanchor: "left", yanchor: "bottom" },
      ...{ xshift: 6 / shrink, yshift: 6 / shrink, borderpad: 0, font: { size: 12 }, bgcolor: "rgba(255,255,255,0.7)" },
      ...(found.includes(k) && { font: { size: 14, color: "white" }, bgcolor: "#1c2330", borderpad: 2, xshift: 12 }),
    });
    showsAll = inView.length === buses.length;
    Plotly.relayout(chart, { annotations: labelled.map(label), dragmode: !showsAll && "pan" });
  }

  function highlight() {
    const [a, b] = found;
    const band = { type: "line", opacity: 0.3, line: { width: 14, color: "black" } };
    if (b !== undefined) return [{ ...band, x0: x[a], y0: y[a], x1: x[b], y1: y[b] }];
    const ring = { type: "circle", xsizemode: "pixel", ysizemode: "pixel", x0: -17, y0: -17, x1: 17, y1: 17 };
    return found.map((k) => ({ ...ring, xanchor: x[k], yanchor: y[k], line: { width: 3, color: "#1c2330" } }));
  }

  // The place that a text stands for, and its buses: "14", "bus 14", "branch 7", or a bus's name or part of it.
  function lookUp(text) {
    const [, kind, number] = text.match(/^(bus|branch|)\s*(\d+)$/) ?? [];
    if (kind === "branch") {
      const branch = branches.find(([row]) => row === Number(number));
      return branch && [`branch ${branch[0]}`, branch.slice(1)];
    }
    const lower = names.map((name) => String(name ?? "").toLowerCase());
    const matches = [buses.indexOf(Number(number)), lower.indexOf(text)];
    const k = [...matches, number ? -1 : lower.findIndex((name) => name.includes(text))].find((place) => place >= 0);
    return k === undefined ? undefined : [`bus ${buses[k]}`, [k]];
  }

  // What a hover shows, as text.
  function values(place) {
    const [kind, number] = place.split(" ");
    const { customdata, hovertemplate } = data.find((trace) => trace.name === (kind === "bus" ? "bus" : "flows")) ?? {};
    const row = customdata?.find(([own]) => own === number);
    if (!row) return "";
    const filled = hovertemplate.split("<br>").slice(1).join(", ").replace(/%{customdata\[(\d+)]}/g, (_, k) => row[k]);
    return `: ${new DOMParser().parseFromString(filled, "text/html").body.textContent}`;
  }

  function find(text) {
    const [place, ends] = (text && lookUp(text.toLowerCase())) || [];
    found = ends ?? [];
    status.textContent = place ? `Showing ${place}${values(place)}` : text && `“${text}” is not in this network.`;
    show(place ? around(found[0], found.at(-1)) : ranges(), { shapes: highlight() });
  }

  // The ranges that hold these two buses, and as many near them as the chart has room to label.
  function around(a, b) {
    const room = Math.round(chart.offsetWidth / WIDTH_PER_NEAR_BUS);
    if (buses.length <= 2 * room) return whole;
    const [across, up] = [(x[a] + x[b]) / 2, (y[a] + y[b]) / 2];
    const away = buses.map((_, k) => Math.max(Math.abs(x[k] - across), Math.abs(y[k] - up)));
    const half = Math.max(1.4 * away[a], away.sort((p, q) => p - q)[room]);
    return [across, up].map((middle) => [middle - half, middle + half]);
  }

  function zoom(factor) {
    show(ranges().map(([a, b]) => [-1, 1].map((side) => (a + b + side * factor * (b - a)) / 2)));
  }

  async function colourBy(chosen) {
    view = chosen;
    document.getElementById("colours").textContent = view.note;
    const markers = data.map((trace, k) => (k === busTrace ? busMarker() : trace.marker));
    await Plotly.restyle(chart, { visible: visible(), marker: markers });
    refit();
  }

  form.addEventListener("submit", (event) => {
    event.preventDefault();
    find(form.elements.wanted.value.trim());
  });
  for (const button of form.querySelectorAll("[data-zoom]")) button.onclick = () => zoom(Number(button.dataset.zoom));
  form.elements.whole.onclick = () => show(whole);
  for (const radio of form.querySelectorAll("[type=radio]")) radio.onchange = () => colourBy(views[radio.value]);
  document.addEventListener("click", (event) => {
    const place = event.target.dataset?.place;
    if (place) find((form.elements.wanted.value = place));
  });
  // The wheel scrolls the page. Only with Ctrl, which a pinch on a touchpad also sends, does it reach Plotly.
  const leaveToPage = (event) => event.ctrlKey || event.metaKey || event.stopPropagation();
  chart.addEventListener("wheel", leaveToPage, { capture: true, passive: true });

  form.reset();
  document.getElementById("colours").textContent = view.note;
  visible().forEach((shown, k) => (data[k].visible = shown));
  data[busTrace].marker = busMarker();
  [layout.xaxis.range, layout.yaxis.range] = whole.map((range) => [...range]);
  // On a narrow screen, the drawing is about square, between its colour scale and its legend.
  chart.style.height = `${Math.min(layout.height, chart.offsetWidth + 170)}px`;
  delete layout.height;
  const config = { responsive: true, displayModeBar: false, scrollZoom: true, doubleClick: false };
  Plotly.newPlot(chart, data, layout, config).then(() => {
    chart.on("plotly_relayout", (change) => {
      if (showsAll && ("width" in change || "autosize" in change)) show(whole);
      else if (!("annotations" in change)) refit();
    });
    refit();
  });
}
