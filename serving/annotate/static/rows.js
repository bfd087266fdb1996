// Rows of an annotation file, and sums on their times.

/** Times are kept to the millisecond, as in the file. */
export const rounded = (seconds) => Math.round(seconds * 1000) / 1000;
export const row = (start_s, end_s, label) => ({ start_s: rounded(start_s), end_s: rounded(end_s), label });
export const keyOf = ({ start_s, end_s, label }) => `${start_s} ${end_s} ${label}`;
export const labelled = (rows, label) => rows.filter((each) => each.label === label);

export const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
export const length = (span) => span.end_s - span.start_s;
export const middle = (span) => (span.start_s + span.end_s) / 2;
export const holds = (span, time) => span.start_s <= time && time < span.end_s;
export const overlaps = (one, other) => one.start_s < other.end_s && one.end_s > other.start_s;
export const shared = (one, other) =>
  Math.max(Math.min(one.end_s, other.end_s) - Math.max(one.start_s, other.start_s), 0);
export const byStart = (one, other) => one.start_s - other.start_s;

export function hull(spans) {
  return {
    start_s: Math.min(...spans.map((span) => span.start_s)),
    end_s: Math.max(...spans.map((span) => span.end_s)),
  };
}

/** What is left of a row without the time of the others. */
export function without(whole, others) {
  const left = [];
  let from = whole.start_s;
  for (const other of others.filter((each) => overlaps(each, whole)).sort(byStart)) {
    if (other.start_s > from) left.push(row(from, other.start_s, whole.label));
    from = Math.max(from, other.end_s);
  }
  return from < whole.end_s ? [...left, row(from, whole.end_s, whole.label)] : left;
}

/** The share of a span that lies inside the others. */
export function coveredShare(span, others) {
  return 1 - without(span, others).reduce((total, part) => total + length(part), 0) / length(span);
}

/** The rows after an edit. Making the same edit twice changes nothing more. */
export function applied(rows, { remove, add }) {
  const gone = new Set([...remove, ...add].map(keyOf));
  return [...rows.filter((each) => !gone.has(keyOf(each))), ...add];
}
