// Draws each chart from the JSON that follows it, and sorts a table by the heading that is clicked.
"use strict";

for (const chart of document.querySelectorAll(".chart")) {
  const figure = JSON.parse(chart.nextElementSibling.textContent);
  figure.config = {
    responsive: true,
    displaylogo: false,
    // The page works offline, and sends nothing anywhere.
    modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]],
    scrollZoom: figure.layout.dragmode === "pan",
  };
  Plotly.newPlot(chart, figure);
}

function sortBy(heading) {
  const table = heading.closest("table");
  const column = heading.cellIndex;
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = table.classList.contains(`n${column + 1}`);
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  // A cell with no number goes last in either direction.
  const byNumber = (a, b) => isNaN(a) - isNaN(b) || direction * (a - b) || 0;
  const rows = [...table.tBodies[0].rows].map((row) => [row.cells[column].textContent, row]);
  rows.sort(([a], [b]) => (numeric ? byNumber(Number(a), Number(b)) : direction * byText(a, b)));
  const body = document.createElement("tbody");
  table.tBodies[0].replaceChildren();
  for (const [, row] of rows) body.append(row);
  table.tBodies[0].replaceWith(body);
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("thead th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}
