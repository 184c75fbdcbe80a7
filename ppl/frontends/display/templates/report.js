"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const folded = data.names.map((name) => name.toLowerCase());
const decimal = (hundredths) => (hundredths < 0 ? "" : (hundredths / 100).toFixed(2));
const PAGE = 15;
let matches = [];

// For each word or quoted name in the query, which columns it matches.
function termsOf(query) {
  return [...query.toLowerCase().matchAll(/"((?:[^"]|"")+)"|[^\s"]+/g)].map(([word, quoted]) => {
    const whole = quoted?.replaceAll('""', '"');
    const isName = folded.includes(whole);
    return folded.map((name) => (isName ? name === whole : name.includes(whole ?? word)));
  });
}

function search() {
  const terms = termsOf(byId("search").value);
  matches = data.pairs.filter(([first, second]) => terms.every((term) => term[first] || term[second]));
  byId("matches").textContent = `${matches.length.toLocaleString("en")} pair${matches.length === 1 ? "" : "s"}`;
  byId("results").replaceChildren();
  showMore();
}

function showMore() {
  const body = byId("results");
  for (const pair of matches.slice(body.rows.length, 2 * body.rows.length + PAGE)) {
    const [first, second, rows, probability, mi, low, high, rSquared, rankRSquared, verdict] = pair;
    const interval = `${decimal(low)} to ${decimal(high)}`;
    const overlap = rows ? rows.toLocaleString("en") : "0 (never together)";
    const row = body.insertRow();
    for (const name of [data.names[first], data.names[second]]) row.insertCell().textContent = name;
    for (const text of [decimal(probability), decimal(mi), interval, decimal(rSquared), decimal(rankRSquared), overlap]) {
      Object.assign(row.insertCell(), { textContent: text, className: "n" });
    }
    row.lastChild.classList.toggle("caution", rows < data.fewRows);
    row.insertCell().textContent = data.verdicts[verdict] || "not checked";
  }
  byId("more").hidden = body.rows.length >= matches.length;
}

function lookUp(names) {
  byId("search").value = [...new Set(names)].map((name) => `"${name.replaceAll('"', '""')}"`).join(" ");
  search();
  location.hash = "pairs";
}

function wireNetwork(network) {
  const nodes = [...network.querySelectorAll("g")];
  const names = nodes.map((node) => node.querySelector("title").textContent);
  const lines = [...network.querySelectorAll("line")].map((line) => [line, line.dataset.ends.split(" ").map(Number)]);
  nodes.forEach((node, number) => {
    node.addEventListener("mouseenter", () => {
      const near = new Set(lines.flatMap(([, ends]) => (ends.includes(number) ? ends : [])));
      for (const [line, ends] of lines) line.classList.toggle("faded", !ends.includes(number));
      nodes.forEach((other, place) => other.classList.toggle("faded", !near.has(place)));
      const others = [...near].filter((place) => place !== number).map((place) => names[place]);
      byId("neighbors").textContent = `${names[number]} is directly related to: ${others.join(" | ")}`;
    });
    node.addEventListener("mouseleave", () => {
      for (const part of network.querySelectorAll(".faded")) part.classList.remove("faded");
    });
    node.addEventListener("click", () => lookUp([names[number]]));
  });
  byId("enlarge")?.addEventListener("change", (event) => {
    network.classList.toggle("enlarged", event.target.checked);
    network.scrollTo((network.scrollWidth - network.clientWidth) / 2, (network.scrollHeight - network.clientHeight) / 2);
  });
}

function wireHeatmap(cells) {
  const bytesOf = (text) => new DataView(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
  const [percents, centinats] = [data.percents, data.centinats].map(bytesOf);
  const count = data.mapNames.length;
  const index = (share) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
  const cellAt = (event) => [index(event.offsetY / cells.clientHeight), index(event.offsetX / cells.clientWidth)];
  cells.addEventListener("mousemove", (event) => {
    const [row, column] = cellAt(event);
    const cell = row * count + column;
    const numbers = `MI ${decimal(centinats.getUint16(2 * cell, true))}, probability ${decimal(percents.getUint8(cell))}`;
    const [first, second] = [data.mapNames[row], data.mapNames[column]];
    byId("readout").textContent = row === column ? first : `${numbers}: ${first} with ${second}`;
  });
  cells.addEventListener("click", (event) => lookUp(cellAt(event).map((position) => data.mapNames[position])));
  for (const choice of document.getElementsByName("view")) {
    choice.addEventListener("change", () => {
      for (const part of document.querySelectorAll("[data-view]")) part.hidden = part.dataset.view !== choice.value;
    });
  }
  byId("zoom")?.addEventListener("change", (event) => byId("map").classList.toggle("overview", !event.target.checked));
}

byId("search").addEventListener("input", search);
byId("more").addEventListener("click", showMore);
if (byId("cells")) wireHeatmap(byId("cells"));
if (byId("network")) wireNetwork(byId("network"));
search();
