// Writes figures for people.

const short = new Intl.NumberFormat('en', {notation: 'compact', maximumSignificantDigits: 3});

export const compact = n => short.format(n);
export const whole = n => n.toLocaleString('en');
export const counted = (n, noun) => `${whole(n)} ${noun}${n === 1 ? '' : 's'}`;
export const percent = fraction => `${Math.floor(100 * fraction)}%`;
export const clock = milliseconds => new Date(milliseconds).toLocaleTimeString('en-GB');

export function bytes(n) {
  const units = ['B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB'];
  let unit = 0;
  for (; n >= 1024 && unit < units.length - 1; unit++) n /= 1024;
  return `${Number(n.toFixed(n < 10 ? 1 : 0))} ${units[unit]}`;
}

export function duration(milliseconds) {
  const seconds = Math.max(milliseconds, 0) / 1000;
  if (seconds < 1) return `${Math.round(1000 * seconds)} ms`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}
