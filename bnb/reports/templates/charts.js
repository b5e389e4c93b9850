// Draws each chart from the JSON that follows it, and again at the paper's width when the page is printed.
"use strict";

for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout, finder } = JSON.parse(chart.nextElementSibling.textContent);
  // The page works offline, and its toolbar has nothing that would send a chart anywhere.
  const buttons = ["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"];
  const config = { responsive: true, displaylogo: false, modeBarButtons: [buttons] };
  // A finger on a chart scrolls the page, until a tool is chosen.
  layout.dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom";
  if (finder) drawNetwork(chart, data, layout, finder);
  else Plotly.newPlot(chart, data, layout, config);
  addEventListener("beforeprint", () => Plotly.relayout(chart, { width: PAPER_WIDTH, height: chart.offsetHeight }));
  addEventListener("afterprint", () => Plotly.relayout(chart, { width: null, height: null, autosize: true }));
}
