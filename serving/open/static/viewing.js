// The activity of viewing a result: going from a count to its breaths, measuring, excluding, and saving a figure.

import { byId } from "/shared/dom.js";
import { drawLoops, drawOverview } from "/static/loops.js";
import { clamp, holds, length, middle, overlaps } from "/static/rows.js";
import { Times } from "/static/times.js";
import { Viewport } from "/static/viewport.js";
import { askToExclude } from "./excluding.js";
import { saveFigure } from "./figure.js";
import { drawLanes } from "./lanes.js";
import { Results } from "./results.js";
import { followRun, startRun } from "./running.js";
import { Sidebar } from "./sidebar.js";

// An alarm or a trend's row that is clicked this near to a mark means that mark.
const REACH_PX = 5;

class Viewing {
  constructor(store, page) {
    Object.assign(this, { store, page, view: new Viewport(store, page.redraw), times: new Times(store.about) });
    Object.assign(this, { time: null, pointed: null, lane: null, tool: null, calipers: null, marked: null });
    // The class that is followed, which of them was gone to last, and where they are in the whole recording.
    Object.assign(this, { label: "asynchronous", found: null, strip: [] });
    // What the server is working on for this recording, in words.
    this.working = "";
    this.sidebar = new Sidebar(this);
  }

  get selected() {
    return this.time === null ? undefined : this.store.breaths.find((breath) => holds(breath, this.time));
  }

  select(time) {
    this.time = time;
    this.page.redraw();
  }

  hover(time, _handle, lane) {
    Object.assign(this, { pointed: time, lane });
    this.page.redraw();
  }

  async goTo(time) {
    await this.view.centre({ start_s: time, end_s: time });
    this.select(time);
  }

  /** Show all of an alarm or an exclusion if its breaths can then be seen, and else its start. */
  async show(span) {
    const width_s = clamp(1.5 * length(span), 2 * this.view.usual_s, 60);
    await this.view.show(span.start_s - width_s / 6, width_s);
    this.select(span.start_s);
  }

  async stepBreath(way) {
    const { store, view } = this;
    const from = this.time !== null && holds(view.goal, this.time) ? (this.selected ?? view.goal) : null;
    const near = store.breaths.filter((breath) => Math.abs(middle(breath) - middle(view.goal)) < length(view.goal));
    const [before, after] = from === this.selected ? [from.start_s, from.end_s] : Array(2).fill(middle(view.goal));
    const next = way > 0 ? near.find((each) => middle(each) > after) : near.findLast((each) => middle(each) < before);
    if (!view.detailed || !next) return view.show(view.goal.start_s + (way * length(view.goal)) / 2, undefined, true);
    this.select(middle(next));
    await view.reveal(next);
  }

  /** Follow a class or a kind of alarm, and go to the one nearest to a time; without a time, to its first. */
  async follow(label, time = undefined) {
    await this.mark(label);
    await this.#find(time ?? -1, time === undefined ? 1 : 0);
  }

  async mark(label) {
    Object.assign(this, { label, found: null, strip: await this.store.ask(`/classes/${label}`) });
  }

  stepFound(way) {
    const { found, view, selected } = this;
    const here = this.time !== null && holds(view.goal, this.time);
    if (here && found && holds(found, this.time)) return this.#find(found.start_s, way);
    return this.#find(here ? (selected?.start_s ?? this.time) : way > 0 ? view.goal.start_s - 0.01 : view.goal.end_s, way);
  }

  /** Take up a tool, or put it away. */
  use(tool) {
    Object.assign(this, { tool: this.tool === tool ? null : tool, calipers: null, marked: null });
    const hints = { measure: "Drag from one point to another.", exclude: "Drag over the period to leave out." };
    this.page.tell(hints[this.tool] ?? "");
  }

  gestureAt(from, panning) {
    const { view, store, page } = this;
    const between = ({ time }) => {
      const [start_s, end_s] = [from.time, time].map((at) => clamp(at, 0, view.duration_s)).sort((a, b) => a - b);
      return { start_s, end_s };
    };
    if (this.tool) {
      const drag = (at) => {
        this[this.tool === "measure" ? "calipers" : "marked"] = between(at);
        page.tell("");
        page.redraw();
      };
      const drop = () => this.marked && askToExclude(this, this.marked);
      return { cursor: "col-resize", click: () => {}, drag, drop };
    }
    const { waves } = page.stage;
    const reach = { start_s: waves.time(from.x - REACH_PX), end_s: waves.time(from.x + REACH_PX) };
    const alarm = from.lane === "alarms" && store.about.alarms.findLast((each) => overlaps(each, reach));
    const label = alarm ? alarm.label : from.lane?.split(" ")[1];
    if (!label && view.detailed) return panning;
    const time = alarm ? alarm.start_s : clamp(from.time, 0, view.duration_s);
    const click = () => page.run(() => (label ? this.follow(label, time) : this.goTo(time)));
    return { ...panning, cursor: "pointer", click };
  }

  async compare() {
    const { store } = this;
    store.comparing = !store.comparing;
    if (store.comparing && !store.about.second) this.update(this.#startSecond);
    else await this.#reload();
  }

  /** Have the server start some work, and show the new result when it has ended. Viewing goes on meanwhile. */
  async update(start = startRun) {
    const { store, page } = this;
    try {
      await start();
      await this.#reload();
      const { error } = await followRun(({ active, shares, second }) => {
        const share = shares[store.key] ? ` ${Math.round(100 * shares[store.key])}%` : "";
        this.working = active ? `${second ? "Running the other detector" : "Updating the numbers"} …${share}` : "";
        page.redraw();
      });
      await this.#reload();
      if (error || store.about.error) page.failed({ status: 422, message: error || store.about.error });
      else if (store.comparing && !store.about.second && start !== this.#startSecond) this.update(this.#startSecond);
    } catch (error) {
      this.working = "";
      page.failed(error);
    }
  }

  save(format) {
    const { clientWidth, clientHeight } = byId("waves");
    const name = `${this.store.about.name} ${this.times.full(this.view.shown.start_s).replaceAll(":", ".")}`;
    const paint = (surface) => drawLanes(this.page.stage.waves, this, surface);
    return saveFigure(format, name, clientWidth, clientHeight, paint);
  }

  #startSecond = () => this.store.ask("/second", { method: "POST" });

  async #reload() {
    await this.store.open();
    await Promise.all([this.mark(this.label), this.view.fetch()]);
    this.page.redraw();
  }

  async #find(time, way) {
    const found = await this.store.ask(`/classes/${this.label}/find?from_s=${time}&way=${way}`);
    this.page.tell(found.number ? "" : found.count ? `There is no ${way > 0 ? "later" : "earlier"} one.` : "There is none.");
    if (!found.number) return;
    this.found = found;
    if (found.alarm) this.sidebar.tab = "alarms";
    if (found.alarm) return this.show(found);
    await this.view.centre(found);
    this.select(middle(found));
  }
}

export const viewing = {
  keys: { n: "nextFound", p: "previousFound", m: "measure", x: "exclude", b: "compare", escape: "noTool" },
  commands: {
    nextFound: (s) => s.stepFound(1),
    previousFound: (s) => s.stepFound(-1),
    measure: (s) => s.use("measure"),
    exclude: (s) => s.use("exclude"),
    noTool: (s) => s.use(null),
    compare: (s) => s.compare(),
    svg: (s) => s.save("svg"),
    png: (s) => s.save("png"),
  },

  /** Without a place, all of the recording is shown. A link may ask to `find` the first of a class or of the alarms. */
  async begin(key, page, place) {
    const store = new Results(key, page.redraw, page.failed);
    await store.open();
    const session = new Viewing(store, page);
    const find = place.find === "alarms" ? store.about.alarms[0]?.label : place.find;
    delete place.find;
    if (find) await session.follow(find);
    else {
      const shown = place.time === undefined ? session.view.show(0, Infinity) : session.view.around(place.time, place.width_s);
      await Promise.all([shown, session.mark(place.label ?? session.label)]);
      session.select(place.time ?? null);
    }
    if (store.about.running) session.update(() => {});
    return session;
  },

  draw(session, stage) {
    const { store, view, selected, strip, label } = session;
    session.sidebar.show();
    drawLoops(drawLanes(stage.waves, session), store.breaths, view.detailed && selected);
    const tone = store.about.alarms.find((alarm) => alarm.label === label)?.priority ?? label;
    drawOverview(byId("overview"), view, { strip, tone, leftOut: store.about.left_out });
  },
};
