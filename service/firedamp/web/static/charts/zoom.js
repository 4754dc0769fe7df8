// The stretch of time that a set of charts shows, within a period.

import { MINUTE } from "../lib/clock.js";

const CLOSEST = 10 * MINUTE;
const STEP = 3;

export class Zoom {
  constructor(start, end, onChange) {
    Object.assign(this, { start, end, from: start, to: end, onChange });
  }

  get span() {
    return this.to - this.from;
  }

  get whole() {
    return this.from === this.start && this.to === this.end;
  }

  get closest() {
    return this.span <= CLOSEST;
  }

  show(from, to) {
    const span = Math.round(Math.min(this.end - this.start, Math.max(CLOSEST, to - from)));
    this.from = Math.max(this.start, Math.min(this.end - span, Math.round((from + to - span) / 2)));
    this.to = this.from + span;
    this.onChange();
  }

  /** The time `around` stays where it is. */
  scale(factor, around) {
    const fixed = around ?? (this.from + this.to) / 2;
    const by = Math.max(factor, CLOSEST / this.span);
    this.show(fixed - (fixed - this.from) * by, fixed + (this.to - fixed) * by);
  }

  closer = (around) => this.scale(1 / STEP, around);
  wider = (around) => this.scale(STEP, around);
  pan = (way) => this.show(this.from + (way * this.span) / 2, this.to + (way * this.span) / 2);
  reset = () => this.show(this.start, this.end);

  /** The period has grown. The whole of it grows too; a part stays put. */
  extend(end) {
    if (this.whole) this.to = Math.max(this.end, end);
    this.end = Math.max(this.end, end);
  }
}
