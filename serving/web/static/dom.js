// Building the page and talking to the server. Text only ever goes in as text.

export const byId = (id) => document.getElementById(id);

/** A new element. Children that are strings become text nodes. */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Change text only if it differs, so that screen readers announce it once. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** The JSON answer. An error has the server's `detail` as its message, and a `status`, null if there was no answer. */
export async function request(path, { method = "GET", body, timeoutMs = 60000 } = {}) {
  const answer = await fetch(path, {
    method,
    headers: body ? { "content-type": "application/json" } : {},
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(timeoutMs),
  }).catch((error) => Promise.reject(Object.assign(error, { status: null })));
  const content = await answer.json().catch(() => null);
  if (answer.ok && content) return content;
  throw Object.assign(new Error(content?.detail ?? answer.statusText), { status: answer.status });
}

/** A canvas's context, cleared, sharp on any screen, and measured in CSS pixels. */
export function freshContext(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const scale = window.devicePixelRatio;
  if (canvas.width !== Math.round(width * scale)) canvas.width = Math.round(width * scale);
  if (canvas.height !== Math.round(height * scale)) canvas.height = Math.round(height * scale);
  const context = canvas.getContext("2d");
  context.setTransform(scale, 0, 0, scale, 0, 0);
  context.clearRect(0, 0, width, height);
  context.lineJoin = "round";
  context.textBaseline = "middle";
  return { context, width, height };
}
