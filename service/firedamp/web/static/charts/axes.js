// Round values and round local times for the axes of a chart.

import { addDays, DAY, dayName, HOUR, MINUTE, monthName, monthStart } from "../lib/clock.js";

/** Round values that enclose `low` and `high`, about `wanted` steps apart. */
export function valueTicks(low, high, wanted) {
  if (high - low <= Math.abs(high) * 1e-5) [low, high] = [Math.min(0, low), Math.max(0, high) || (low < 0 ? 0 : 1)];
  const rough = (high - low) / wanted;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 2.5, 5, 10].find((factor) => factor * power >= rough * 0.999);
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}

const CLOCK_STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * MINUTE);
const DAYS_OF_MONTH = [
  [1, () => true],
  [2, (day) => day % 2 === 1 && day < 31],
  [5, (day) => day === 1 || (day % 5 === 0 && day < 30)],
  [7, (day) => day % 7 === 1 && day < 29],
  [15, (day) => day === 1 || day === 15],
];
const shortDay = (date) => dayName(date).slice(0, -5);

/** At most about `most` ticks, each `{time, text}`. With `wholeDays`, none falls within a day. */
export function timeTicks(clock, from, to, most, wholeDays) {
  const least = (to - from) / most;
  const step = !wholeDays && CLOCK_STEPS.find((length) => length >= least);
  const ticks = step ? clockTicks(clock, from, to, step) : dateTicks(clock, from, to, least / DAY);
  return ticks.filter((tick) => tick.time >= from && tick.time <= to);
}

function clockTicks(clock, from, to, step) {
  const ticks = [];
  const stride = Math.min(step, HOUR / 4); // zones differ by quarters of an hour
  for (let time = Math.ceil(from / stride) * stride; time <= to; time += stride) {
    const wall = clock.wall(time);
    if (wall % step === 0) ticks.push({ time, text: wall % DAY ? clock.timeOfDay(time) : shortDay(clock.date(time)) });
  }
  return ticks;
}

function dateTicks(clock, from, to, leastDays) {
  const ticks = [];
  const [first, last] = [clock.date(from), clock.date(to)];
  const [, chosen] = DAYS_OF_MONTH.find(([days]) => days >= leastDays) ?? [];
  if (chosen) {
    for (let date = first; date <= last; date = addDays(date, 1)) {
      if (chosen(Number(date.slice(8)))) ticks.push({ time: clock.instant(date), text: shortDay(date) });
    }
    return ticks;
  }
  const months = [1, 2, 3, 6].find((n) => n * 31 >= leastDays) ?? 12 * Math.ceil(leastDays / 366);
  for (let date = `${first.slice(0, 4)}-01-01`; date <= last; date = monthStart(date, months)) {
    ticks.push({ time: clock.instant(date), text: monthName(date) });
  }
  return ticks;
}
