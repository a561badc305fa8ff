// Filters the tables. All else on the page works without scripts.
const MOST_MATCHES = 500; // laying out more rows than this would hold up typing

for (const field of document.querySelectorAll("input[type=search]")) {
  const section = field.closest("section");
  const rows = [...section.querySelectorAll("tbody")];
  let texts;
  field.hidden = false;
  field.addEventListener("input", () => {
    texts ??= rows.map((row) => [...row.querySelectorAll("td")].map((cell) => cell.textContent).join(" ").toLowerCase());
    const words = field.value.toLowerCase().split(/\s+/).filter(Boolean);
    let matches = 0;
    rows.forEach((row, i) => {
      row.hidden = words.length > 0 && !(words.every((word) => texts[i].includes(word)) && ++matches <= MOST_MATCHES);
    });
    section.classList.toggle("filtered", words.length > 0);
    const cut = matches > MOST_MATCHES ? ` These are the first ${MOST_MATCHES}.` : "";
    section.querySelector("[role=status]").textContent = words.length
      ? `Rows that match “${field.value}”: ${matches.toLocaleString("en")}.${cut}`
      : "";
  });
}
