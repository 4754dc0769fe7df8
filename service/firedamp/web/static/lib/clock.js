// Time at a site, whatever the browser's zone. Instants are milliseconds; dates are texts such as "2026-03-01".

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;
export const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

export const isDate = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));
export const addDays = (date, days) => new Date(Date.parse(date) + days * DAY).toISOString().slice(0, 10);

/** The first day of the month that lies `months` after that of `date`. */
export function monthStart(date, months = 0) {
  return new Date(Date.UTC(date.slice(0, 4), date.slice(5, 7) - 1 + months, 1)).toISOString().slice(0, 10);
}

export const monthName = (date) => `${MONTHS[date.slice(5, 7) - 1]} ${date.slice(0, 4)}`;
export const dayName = (date) => `${Number(date.slice(8, 10))} ${monthName(date)}`;

export class Clock {
  #fields;
  #zoneName;

  constructor(timeZone) {
    const numeric = Object.fromEntries(["year", "month", "day", "hour", "minute", "second"].map((n) => [n, "numeric"]));
    this.#fields = new Intl.DateTimeFormat("en-US", { timeZone, hourCycle: "h23", ...numeric });
    this.#zoneName = new Intl.DateTimeFormat("en-US", { timeZone, timeZoneName: "short" });
  }

  /** What the site's clocks show at an instant, as if that were UTC. */
  wall(instant) {
    const at = Object.fromEntries(this.#fields.formatToParts(instant).map((part) => [part.type, Number(part.value)]));
    return Date.UTC(at.year, at.month - 1, at.day, at.hour, at.minute, at.second);
  }

  /** The instant of an ISO time with an offset, or of a date or a time at the site. */
  instant(time) {
    if (typeof time === "number") return time;
    if (/T.*[Z+-]/.test(time)) return Date.parse(time);
    const wall = Date.parse(isDate(time) ? time : `${time}Z`);
    // The offsets of the day before and the day after: where the clocks change, one of the two is right.
    const guesses = [wall - DAY, wall + DAY].map((near) => wall - (this.wall(near) - near));
    return guesses.find((guess) => this.wall(guess) === wall) ?? guesses[0];
  }

  #iso = (time) => new Date(this.wall(this.instant(time))).toISOString();

  date = (time = Date.now()) => this.#iso(time).slice(0, 10);

  /** The last day of a range that ends, excluded, at `end`. */
  lastDate = (end) => this.date(this.instant(end) - 1);

  timeOfDay = (time, seconds = false) => this.#iso(time).slice(11, seconds ? 19 : 16);

  moment = (time, seconds = false) => `${dayName(this.date(time))}, ${this.timeOfDay(time, seconds)}`;

  /** With the zone, which tells the two passes of a repeated hour apart. */
  exact(time, seconds = false) {
    const zone = this.#zoneName.formatToParts(this.instant(time)).find((part) => part.type === "timeZoneName");
    return `${this.moment(time, seconds)} ${zone.value}`;
  }

  /** The days that a half-open range touches. */
  days(start, end) {
    const [first, last] = [this.date(start), this.lastDate(end)];
    if (last <= first) return dayName(first);
    const opening = first.slice(0, 4) === last.slice(0, 4) ? dayName(first).slice(0, -5) : dayName(first);
    return `${opening} – ${dayName(last)}`;
  }

  interval(start, end) {
    return `${this.moment(start)} – ${this.date(start) === this.date(end) ? this.timeOfDay(end) : this.moment(end)}`;
  }
}
