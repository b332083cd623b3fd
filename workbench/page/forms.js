// The title and the form of each view. views.py reads the fields by these names.

const GRID = "from:to:points, 1..8, or a list";
const RANGE = "from:to, or whole numbers 1..8";

/**
 * Describe the field for one measure.
 * @param {string} value
 */
function measureField(value) {
  return { name: "measure", label: "Measure", value, list: "measure-names", required: true };
}

/**
 * Describe the field for several measures.
 * @param {{placeholder?: string, value?: string}} attributes
 */
function measuresField(attributes) {
  return { name: "measures", label: "Measures, with ; between", long: true, ...attributes };
}

/**
 * Describe the pair of fields for what a view must vary.
 * @param {string} valuesLabel
 * @param {string} example
 */
function firstVaried(valuesLabel, example) {
  return [
    { name: "vary", label: "Vary", options: [] },
    { name: "values", label: valuesLabel, placeholder: example, required: true },
  ];
}

/**
 * Describe the pair of fields for what a view may vary besides.
 * @param {string} label
 * @param {string} valuesLabel
 * @param {string} example
 */
function secondVaried(label, valuesLabel, example) {
  return [
    { name: "vary2", label, options: [] },
    { name: "values2", label: valuesLabel, placeholder: example },
  ];
}

const AT_TIME = { name: "at", label: "At the time", placeholder: "the long run" };
const CURVE_FOR_EACH = secondVaried("A curve for each", "of these", "1,2,4");

// How to read a data file. Messages name these by their labels, which controls.py lists.
const READING_FIELDS = [
  { name: "columns", label: "Columns, one a line", placeholder: "life = removed - installed", lines: 1 },
  {
    name: "unit",
    label: "Unit of time",
    options: [["", "not given"], "seconds", "minutes", "hours", "days", "weeks", "months", "years"],
  },
  {
    name: "dates",
    label: "Order in dates",
    options: [
      ["", "from the file"],
      ["dmy", "dmy: 31/12/2024"],
      ["mdy", "mdy: 12/31/2024"],
      ["ymd", "ymd: 24/12/31"],
    ],
  },
  { name: "until", label: "Records end", placeholder: "2024-12-31" },
  { name: "decimal", label: "Decimal mark", options: [["", "from the file"], "point", "comma"] },
  { name: "sheet", label: "Sheet", placeholder: "the one with data" },
];

/**
 * @typedef {object} Form
 * @property {string} title
 * @property {import("./elements.js").Field[]} fields
 * @property {boolean} [variesLaws] Whether a clock can be varied, and not only a parameter.
 * @property {Object<string, string>} [sections] The labels of boxes to tick. The first is ticked at the start.
 * @property {string} [action] The text of its button, if that is not "Show".
 */

/** @type {Object<string, Form>} */
export const FORMS = {
  solve: { title: "Measures", fields: [measuresField({ placeholder: "the usual ones" })] },
  transient: {
    title: "Curves",
    variesLaws: true,
    fields: [
      { name: "times", label: `Times: ${GRID}`, value: "0:100:51", required: true },
      measuresField({ placeholder: "reliability(t); availability(t)" }),
      ...CURVE_FOR_EACH,
    ],
  },
  sweep: {
    title: "Sweep",
    variesLaws: true,
    fields: [...firstVaried(GRID, "0.1:0.5:9"), ...CURVE_FOR_EACH, measuresField({ value: "availability" })],
  },
  breakeven: { title: "Break-even", fields: [measureField("availability - 0.99"), ...firstVaried(RANGE, "0.01:1")] },
  optimize: {
    title: "Optimum",
    fields: [
      measureField("availability"),
      { name: "goal", label: "is to be", options: ["greatest", "least"] },
      ...firstVaried(RANGE, "1:200"),
      ...secondVaried("and", RANGE, ""),
      { name: "ranges", label: "More ranges, one a line", placeholder: "mu = 0.5:10", lines: 2 },
      { name: "constraints", label: "Subject to, with ; between", placeholder: "availability >= 0.99", long: true },
    ],
  },
  sensitivity: { title: "Sensitivity", fields: [measureField("availability")] },
  importance: { title: "Importance", fields: [AT_TIME] },
  cuts: {
    title: "Cuts",
    fields: [{ name: "top", label: "The likeliest", value: "20", required: true }, AT_TIME],
  },
  fuzzy: {
    title: "Fuzzy",
    fields: [
      { name: "levels", label: "Levels: from:to:points, or a list", value: "0:1:11", required: true },
      measuresField({ value: "mtsf; availability" }),
    ],
  },
  uncertainty: {
    title: "Uncertainty",
    fields: [
      { name: "percentiles", label: "Percentiles, from the priors", value: "5,50,95", required: true },
      measuresField({ value: "mtsf; availability" }),
    ],
  },
  equations: {
    title: "Equations",
    fields: [
      {
        name: "form",
        label: "Form",
        options: [
          "renewal",
          ["kolmogorov", "forward (Kolmogorov)"],
          "balance",
          ["supplementary", "supplementary variable"],
        ],
      },
    ],
  },
  formula: {
    title: "Formula",
    fields: [
      measureField("availability"),
      {
        name: "kind",
        label: "Written",
        options: [
          ["", "in the p_ij"],
          ["general", "with general laws"],
          ["substituted", "in the parameters"],
          ["inverted", "as a sum of exponentials"],
        ],
      },
    ],
  },
  verify: { title: "Claims", fields: [] },
  estimate: {
    title: "Estimate",
    fields: [
      {
        name: "data",
        label: "Durations, as CSV or xlsx: choose a file, or drop it on the page",
        type: "file",
        required: true,
      },
      { name: "interval", label: "Intervals", options: ["transformed", "profile", "bootstrap", "bayes", "wald"] },
      measuresField({ placeholder: "the usual ones" }),
      ...READING_FIELDS,
      {
        name: "times",
        label: "Under minimal repair",
        options: [
          ["", "not given"],
          ["gaps", "gaps: times between failures"],
          ["ages", "ages at the failures"],
        ],
      },
      { name: "fix", label: "Hold, with ; between", placeholder: "life.shape" },
      { name: "rank", label: "Rank the laws for", placeholder: "life; repair" },
      {
        name: "plot",
        label: "Plot",
        options: [
          ["paper", "on probability paper"],
          ["survival", "the survival"],
        ],
      },
    ],
  },
  report: {
    title: "Report",
    action: "Download",
    sections: {
      usual: "the usual sections",
      curves: "curves over time",
      transforms: "Laplace transforms",
      kolmogorov: "forward equations",
      balance: "balance equations",
      supplementary: "supplementary variable",
      exponentials: "sums of exponentials",
    },
    fields: [
      {
        name: "kind",
        label: "Format",
        options: [
          ["docx", "Word"],
          ["tex", "LaTeX"],
          ["html", "HTML"],
        ],
      },
      { name: "figure", label: "More figures, one a line", placeholder: "mtsf; lambda=0.1:0.5:9; d=1,2", lines: 1 },
      { name: "table", label: "Two-way tables", placeholder: "availability; lambda=0.1,0.2; d=1,2", lines: 1 },
      { name: "case", label: "Particular cases", placeholder: "repair=exponential(0.5)", lines: 1 },
    ],
  },
};
