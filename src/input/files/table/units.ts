// Cells such as "63 %" and "1.2 GiB", as nvidia-smi, Grafana and spreadsheets write them.

const LONGEST_QUANTITY = 48
const QUANTITY = /^([-+−]?)([$€£¥]?) ?([-+−]?[.,]?\d[\d.,'’\s]*(?:[eE][-+]?\d+)?)(\D.*)?$/

const PREFIXES = new Map(
  Object.entries({
    ...{ n: 1e-9, u: 1e-6, µ: 1e-6, μ: 1e-6, m: 1e-3, c: 1e-2, h: 1e2, k: 1e3, K: 1e3, M: 1e6, G: 1e9, T: 1e12 },
    ...{ Ki: 2 ** 10, Mi: 2 ** 20, Gi: 2 ** 30, Ti: 2 ** 40 },
  }),
)
const TAKES_PREFIX = /^(?:B|b|bit|bps|W|Wh|VA|var|V|A|Ah|Hz|Pa|bar|g|m|s|J|N|Nm|L|l|Ω|ohm|S)(?:\/\S+)?$/
const SECONDS = new Map(
  Object.entries({ sec: 1, min: 60, mins: 60, h: 3600, hr: 3600, hour: 3600, hours: 3600, day: 86_400, days: 86_400 }),
)
const OTHER_UNIT =
  /^(?:[%‰$€£¥CFK]|% ?RH|[°º] ?[CF]?|℃|℉|deg ?[CF]?|rpm|RPM|pp[mb]|psi[ag]?|dB[mA]?|lu?x|[mk]ph|kn|in|inHg|mmHg|ft|lbs?|[glc][pf]m|m[²³23]|pH|\p{L}[\p{L}²³\d]*\/[\p{L}²³\d]+)$/u

const SPELT_UNIT =
  /^(?:celsius|fahrenheit|kelvin|percent|(?:degree|met(?:er|re)|lit(?:er|re)|second|minute|volt|amp|watt|byte|count|knot)s)$/i

/** Null unless the text is a number with something after it, or a currency's sign before it. */
export function quantityIn(text: string): { number: string; unit: string } | null {
  const match = text.length > LONGEST_QUANTITY ? null : QUANTITY.exec(text)
  if (!match) return null
  const [, sign, currency, digits, suffix = ''] = match
  const unit = currency + suffix.trim()
  return unit === '' ? null : { number: sign + digits.trim(), unit }
}

export function isUnit(text: string): boolean {
  return OTHER_UNIT.test(text) || SPELT_UNIT.test(text) || TAKES_PREFIX.test(baseOf(text).base)
}

/** A value in another unit of the same kind, such as 1500 ms in s. NaN if the units are of different kinds. */
export function converted(value: number, from: string, to: string): number {
  if (from === to) return value
  const [source, target] = [baseOf(from), baseOf(to)]
  if (source.base !== target.base) return NaN
  // The ratio of two prefixes is a whole number one way round, so that there is only one rounding.
  const [larger, smaller] = source.size > target.size ? [source.size, target.size] : [target.size, source.size]
  const ratio = Number((larger / smaller).toPrecision(15))
  return source.size > target.size ? value * ratio : value / ratio
}

export function isSameKind(unit: string, other: string): boolean {
  return baseOf(unit).base === baseOf(other).base
}

/** The unit in a name such as "power [W]". */
export function unitInName(name: string): string | undefined {
  return /[[(]([^[\]()]+)[\])]$/.exec(name)?.[1].trim()
}

function baseOf(unit: string): { base: string; size: number } {
  const seconds = SECONDS.get(unit)
  if (seconds) return { base: 's', size: seconds }
  for (const length of [1, 2]) {
    const size = PREFIXES.get(unit.slice(0, length))
    if (size && TAKES_PREFIX.test(unit.slice(length))) return { base: unit.slice(length), size }
  }
  return { base: unit, size: 1 }
}
