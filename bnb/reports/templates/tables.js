// Sorts a table by the heading that is clicked, and fits each table to the paper when the page is printed.
"use strict";

// In pixels, as in page.css. It fits A4 and Letter.
const PAPER_WIDTH = 700;

// A number may have commas, a sign such as "<" before it, and a unit after it.
const leadingNumber = (text) => parseFloat(text.replace(/^[<>≤≥~\s]+|,/g, ""));

function sortBy(heading) {
  const table = heading.closest("table");
  const column = heading.cellIndex;
  const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const numeric = table.classList.contains(`n${column + 1}`);
  const byText = new Intl.Collator(undefined, { numeric: true }).compare;
  // A cell with no number goes last in either direction.
  const byNumber = (a, b) => isNaN(a) - isNaN(b) || direction * (a - b) || 0;
  const rows = [...table.tBodies[0].rows].map((row) => [row.cells[column].textContent, row]);
  rows.sort(([a], [b]) => (numeric ? byNumber(leadingNumber(a), leadingNumber(b)) : direction * byText(a, b)));
  const body = document.createElement("tbody");
  table.tBodies[0].replaceChildren();
  for (const [, row] of rows) body.append(row);
  table.tBodies[0].replaceWith(body);
  table.parentElement.scrollTop = 0;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", direction > 0 ? "ascending" : "descending");
}

for (const heading of document.querySelectorAll("thead tr:last-child th")) {
  const button = document.createElement("button");
  button.append(...heading.childNodes);
  heading.append(button);
  heading.addEventListener("click", () => sortBy(heading));
}

addEventListener("beforeprint", () => {
  for (const table of document.querySelectorAll("table:has(thead)")) {
    table.style.width = "min-content";
    const least = table.offsetWidth;
    table.style.width = "";
    table.style.setProperty("--fit", Math.min(0.85, (0.97 * PAPER_WIDTH) / least));
  }
});
