// The view as a figure for a paper: the same drawing as on the screen, made into SVG or a sharp PNG.

const PNG_SCALE = 3;
const ANCHORS = { left: "start", center: "middle", right: "end" };
const SVG = "http://www.w3.org/2000/svg";
const short = (value) => Math.round(value * 100) / 100;

/** As much of a canvas's context as the waveforms use, which writes SVG. Text stays text, and can be edited. */
class SvgContext {
  constructor(width, height) {
    this.root = document.createElementNS(SVG, "svg");
    for (const [name, value] of Object.entries({ width, height, viewBox: `0 0 ${width} ${height}` }))
      this.root.setAttribute(name, value);
    Object.assign(this, { group: this.root, groups: [], clips: 0, globalAlpha: 1, lineWidth: 1, dashes: [] });
    this.ruler = document.createElement("canvas").getContext("2d");
  }

  beginPath() {
    this.path = [];
  }

  moveTo(x, y) {
    this.path.push(`M${short(x)} ${short(y)}`);
  }

  lineTo(x, y) {
    this.path.push(`L${short(x)} ${short(y)}`);
  }

  rect(x, y, width, height) {
    this.path.push(`M${short(x)} ${short(y)}h${short(width)}v${short(height)}h${short(-width)}z`);
  }

  roundRect(...box) {
    this.rect(...box);
  }

  setLineDash(dashes) {
    this.dashes = dashes;
  }

  fill() {
    this.#add("path", { d: this.path.join(""), fill: this.fillStyle });
  }

  stroke() {
    const pen = { stroke: this.strokeStyle, "stroke-width": short(this.lineWidth), "stroke-linejoin": "round" };
    if (this.dashes.length) pen["stroke-dasharray"] = this.dashes.join(" ");
    this.#add("path", { d: this.path.join(""), fill: "none", ...pen });
  }

  fillRect(x, y, width, height) {
    const box = { x: short(x), y: short(y), width: short(width), height: short(height) };
    if (width > 0 && height > 0) this.#add("rect", { ...box, fill: this.fillStyle });
  }

  fillText(text, x, y) {
    const [, weight, size] = this.font.match(/^(\d+) ([\d.]+)px/);
    const font = { "font-family": "Arial, Helvetica, sans-serif", "font-size": short(size), "font-weight": weight };
    // Word and Illustrator ignore dominant-baseline.
    const place = { x: short(x), y: short(y + 0.33 * size), "text-anchor": ANCHORS[this.textAlign] };
    if (text) this.#add("text", { ...place, ...font, fill: this.fillStyle }).textContent = text;
  }

  measureText(text) {
    this.ruler.font = this.font;
    return this.ruler.measureText(text);
  }

  save() {
    this.groups.push(this.group);
  }

  restore() {
    this.group = this.groups.pop();
  }

  clip() {
    const id = `clip${++this.clips}`;
    this.#add("path", { d: this.path.join("") }, this.#add("clipPath", { id }));
    this.group = this.#add("g", { "clip-path": `url(#${id})` });
  }

  #add(tag, attributes, parent = this.group) {
    const made = parent.appendChild(document.createElementNS(SVG, tag));
    for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
    if (this.globalAlpha < 1) made.setAttribute("opacity", short(this.globalAlpha));
    return made;
  }
}

/** Download what `paint` draws on the surface that it is given, as `name.svg` or `name.png`. */
export async function saveFigure(format, name, width, height, paint) {
  const canvas = new OffscreenCanvas(width * PNG_SCALE, height * PNG_SCALE);
  const context = format === "svg" ? new SvgContext(width, height) : canvas.getContext("2d");
  context.scale?.(PNG_SCALE, PNG_SCALE);
  Object.assign(context, { fillStyle: "#ffffff", lineJoin: "round", textBaseline: "middle" });
  context.fillRect(0, 0, width, height);
  paint({ context, width, height });
  const blob = context.root
    ? new Blob([new XMLSerializer().serializeToString(context.root)], { type: "image/svg+xml" })
    : await canvas.convertToBlob();
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement("a"), { href, download: `${name}.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}
