// What every plot needs: ranges, ticks and lines with gaps.

/** The smallest of 1, 2, 5, 10, 20 ... that is no less than `least`. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

/** The lowest and highest of the values and zero. */
export function extent(values, first = 0, last = values.length) {
  let [low, high] = [0, 0];
  for (let i = first; i < last; i++) {
    if (values[i] < low) low = values[i];
    if (values[i] > high) high = values[i];
  }
  return [low, high];
}

export function ticks(low, high, step) {
  const first = Math.ceil(low / step - 1e-9);
  const count = Math.max(Math.floor(high / step + 1e-9) - first + 1, 0);
  return Array.from({ length: count }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

/** Stroke points `first` to `last`, lifting the pen where a value is null. */
export function strokeLine(context, values, x, y, first = 0, last = values.length) {
  context.beginPath();
  let down = false;
  for (let i = first; i < last; i++) {
    if (values[i] !== null) context[down ? "lineTo" : "moveTo"](x(i), y(values[i]));
    down = values[i] !== null;
  }
  context.stroke();
}
