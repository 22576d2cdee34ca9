// Draws each figure from the page's data, and saves it on request. Names are only ever set as text.
const page = JSON.parse(document.getElementById("data").textContent);

// Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
const PALETTE = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#3d4450", "#f0e442"];
const PAPER_WIDTH = 640;
const NARROW = 560;
// With `ast`, Vega interprets its expressions, as the page's policy forbids compiling them.
const EMBEDDING = { actions: false, renderer: "svg", ast: true };

function rowsOf(columns) {
  const decoded = Object.entries(columns).map(([name, { numbers, codes, names }]) => [
    name,
    numbers ?? codes.map((code) => names[code] ?? null),
  ]);
  return decoded[0][1].map((_, row) =>
    Object.fromEntries(decoded.map(([name, values]) => [name, values[row]])),
  );
}

function distinct(rows, column) {
  return [...new Set(rows.map((row) => String(row[column])))];
}

// Labels lie flat if they fit, and otherwise turn as far as they must.
function labelAngle(labels, width) {
  const room = width / labels.length;
  return labels.every((label) => 7.5 * label.length < room) ? 0 : room > 20 ? -45 : -90;
}

function specFor(figure, rows, width) {
  const { x, y, color } = (figure.spec.layer?.[0] ?? figure.spec).encoding;
  const series = distinct(rows, color?.field).length;
  const narrow = width < NARROW;
  const muted = "#586272";
  const config = {
    font: "system-ui, Helvetica Neue, Arial, sans-serif",
    view: { stroke: null },
    mark: { color: PALETTE[0] },
    range: { category: series > PALETTE.length ? { scheme: "viridis", count: series } : PALETTE },
    axis: {
      labelColor: muted, titleColor: muted, titleFontWeight: "normal", gridColor: "#e9ecf0",
      domainColor: "#aab1bc", tickColor: "#aab1bc", labelLimit: narrow ? 120 : 280,
      labelFontSize: narrow ? 10 : 12, titleFontSize: 12,
    },
    axisXDiscrete: {
      labelAngle: labelAngle(distinct(rows, x.field), width - (y.type === "nominal" ? 160 : 60)),
    },
    legend: {
      orient: "top", columns: narrow ? 2 : Math.floor(width / 160), symbolOpacity: 1,
      labelLimit: 170, labelFontSize: narrow ? 10 : 12, titleColor: muted, titleFontWeight: "normal",
    },
    title: { anchor: "start", fontSize: 15, subtitleColor: muted, offset: 12 },
  };
  const autosize = { type: "fit-x", contains: "padding" };
  // Vega marks the rows that it is given, so it gets copies.
  return { ...figure.spec, width, autosize, config, datasets: { rows: structuredClone(rows) } };
}

function csvOf(rows) {
  const formula = new RegExp(page.formulaStart);
  const number = new RegExp(page.negativeNumber);
  const inert = (text) => (number.test(text) ? text : text.replace(formula, "'$1"));
  const cell = (value) =>
    typeof value === "string"
      ? `"${inert(value).replaceAll('"', '""')}"`
      : (value ?? "");
  const marked = page.synthetic ? rows.map((row) => ({ ...row, data: "synthetic" })) : rows;
  const lines = [Object.keys(marked[0]), ...marked.map(Object.values)];
  // The byte-order mark tells a spreadsheet that this is UTF-8.
  return "\ufeff" + lines.map((line) => line.map(cell).join(",") + "\r\n").join("");
}

function download(name, blob) {
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(blob);
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}

class Chart {
  constructor(element, figure) {
    Object.assign(this, { element, figure, rows: rowsOf(figure.columns), drawn: Promise.resolve() });
    this.holder = element.querySelector(".chart");
    this.selects = figure.switches.map((name) => this.addSwitch(name));
    for (const button of element.querySelectorAll("[data-save]")) {
      button.addEventListener("click", () => this.save(button.dataset.save));
    }
    new ResizeObserver(() => this.holder.clientWidth !== this.width && this.draw()).observe(element);
  }

  addSwitch(name) {
    const label = document.createElement("label");
    const select = Object.assign(document.createElement("select"), { name });
    select.addEventListener("change", () => this.draw());
    label.append(`${name[0].toUpperCase()}${name.slice(1)} `, select);
    this.element.querySelector(".switches").append(label);
    return select;
  }

  // Each switch offers only what the ones before it leave.
  chosenRows() {
    let rows = this.rows;
    for (const select of this.selects) {
      const choices = distinct(rows, select.name);
      const choice = choices.includes(select.value) ? select.value : choices[0];
      select.replaceChildren(...choices.map((text) => new Option(text, text, false, text === choice)));
      rows = rows.filter((row) => String(row[select.name]) === choice);
    }
    return rows;
  }

  draw() {
    this.width = this.holder.clientWidth;
    const rows = this.chosenRows();
    const figures = Object.keys(this.figure.columns).find((name) => this.figure.columns[name].numbers);
    const missing = rows.filter((row) => row[figures] === null).length;
    Object.assign(this.element.querySelector(".gaps"), {
      hidden: !missing,
      textContent: `${missing} of ${rows.length} figures are hidden by disclosure control, or undefined.`,
    });
    this.element.setAttribute("aria-busy", "true");
    this.drawn = this.drawn.then(async () => {
      this.embedded?.finalize();
      this.embedded = await vegaEmbed(this.holder, specFor(this.figure, rows, this.width), EMBEDDING);
      this.element.setAttribute("aria-busy", "false");
    });
  }

  async save(kind) {
    const name = `${this.figure.title.toLowerCase().replace(/\W+/g, "-")}.${kind}`;
    if (kind === "csv") {
      return download(name, new Blob([csvOf(this.rows)], { type: "text/csv" }));
    }
    const subtitle = [...this.selects.map((s) => s.value), ...(page.synthetic ? ["Synthetic data"] : [])];
    const spec = specFor(this.figure, this.chosenRows(), PAPER_WIDTH);
    spec.title = { text: this.figure.title, subtitle: subtitle.join(" · ") };
    const { view, finalize } = await vegaEmbed(document.createElement("div"), spec, EMBEDDING);
    if (kind === "svg") {
      download(name, new Blob([await view.toSVG()], { type: "image/svg+xml" }));
    } else {
      (await view.toCanvas(3)).toBlob((blob) => download(name, blob));
    }
    finalize();
  }
}

document.querySelectorAll("figure").forEach((element, n) => new Chart(element, page.figures[n]));
