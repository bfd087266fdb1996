// Beeps for alarms that nobody has acknowledged. Browsers allow sound only after a click.

import { setText } from "/shared/dom.js";

// Seconds into a burst at which each beep starts, and seconds between bursts.
const BURSTS = {
  high: { beeps: [0, 0.18, 0.36, 0.72, 0.9], every_s: 4, hz: 880 },
  medium: { beeps: [0, 0.3, 0.6], every_s: 10, hz: 660 },
  low: { beeps: [0, 0.3], every_s: 30, hz: 520 },
};

export class Sound {
  constructor(button) {
    button.onclick = () => {
      this.on = !this.on;
      this.audio ??= new AudioContext();
      button.setAttribute("aria-pressed", this.on);
      setText(button, this.on ? "Sound is on" : "Sound is off");
      if (this.on) this.#beep(0, BURSTS.low.hz);
    };
  }

  /** Call often, with the highest priority that needs attention, if any. */
  ring(priority) {
    if (priority !== this.priority) this.due = 0;
    this.priority = priority;
    if (!this.on || !priority || this.audio.currentTime < this.due) return;
    const { beeps, every_s, hz } = BURSTS[priority];
    for (const after_s of beeps) this.#beep(after_s, hz);
    this.due = this.audio.currentTime + every_s;
  }

  #beep(after_s, hz) {
    const at = this.audio.currentTime + after_s;
    const tone = new OscillatorNode(this.audio, { frequency: hz, type: "triangle" });
    const loudness = new GainNode(this.audio, { gain: 0 });
    loudness.gain.setTargetAtTime(0.4, at, 0.005).setTargetAtTime(0, at + 0.11, 0.01);
    tone.connect(loudness).connect(this.audio.destination);
    tone.start(at);
    tone.stop(at + 0.17);
  }
}
