// Draws each chart from the JSON that follows it, and again at the paper's width when the page is printed.
"use strict";

for (const chart of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(chart.nextElementSibling.textContent);
  figure.config = {
    responsive: true,
    displaylogo: false,
    // The page works offline, and sends nothing anywhere.
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
  };
  Plotly.newPlot(chart, figure);
  addEventListener("beforeprint", () => Plotly.relayout(chart, { width: PAPER_WIDTH }));
  addEventListener("afterprint", () => Plotly.relayout(chart, { width: null }));
}
