// Text for people.
import type { SourceColumn } from '../input/fields/table'
import type { DeadLetterGroup } from '../sinks/dead-letters'
import type { WindowResult } from '../sinks/window-result'
import { forTerminal } from '../support/text'

const BARS = '▁▂▃▄▅▆▇█'
const MAX_BARS = 32
const NAMES_SHOWN = 12

export function count(n: number, noun?: string): string {
  const digits = Math.round(n)
    .toString()
    .replace(/\B(?=(\d{3})+$)/g, ',')
  return noun === undefined ? digits : `${digits} ${noun}${n === 1 ? '' : 's'}`
}

export function listed(names: readonly string[]): string {
  const more = names.length > NAMES_SHOWN ? ` and ${names.length - NAMES_SHOWN} more` : ''
  return names.slice(0, NAMES_SHOWN).map(forTerminal).join(', ') + more
}

/** One sentence, or none if every column is used. */
export function leftOutText(all: readonly SourceColumn[], used: readonly string[]): string[] {
  const names = all
    .filter(({ name }) => !used.includes(name))
    .map(({ name, kind }) => (kind === 'number' ? name : `${name} (${kind})`))
  return names.length > 0 ? [`Left out: ${listed(names)}.`] : []
}

/** Columns padded to line up. */
export function table(rows: readonly (readonly string[])[]): string {
  const widths = rows[0].map((_, j) => rows.reduce((most, row) => Math.max(most, row[j].length), 0))
  return rows
    .map((row) =>
      row
        .map((cell, j) => cell.padEnd(widths[j]))
        .join('  ')
        .trimEnd(),
    )
    .join('\n')
}

/** The singular values on a log scale from the largest down to the last within the rank. The rest are dots. */
export function sparkline(values: readonly number[], rank: number): string {
  const length = Math.min(values.length, MAX_BARS)
  const span = Math.max(1, Math.log10(values[0] / values[rank - 1]))
  const bar = (i: number): string =>
    i >= rank ? '·' : BARS[Math.round(7 * (1 - Math.log10(values[0] / values[i]) / span))]
  return Array.from({ length }, (_, k) =>
    bar(length === 1 ? 0 : Math.round((k * (values.length - 1)) / (length - 1))),
  ).join('')
}

export function short(value: number | null): string {
  return value?.toExponential(1).replace('e+', 'e') ?? '?'
}

export function windowName({ window }: Pick<WindowResult, 'window'>): string {
  return (window.end && window.start?.replace('.000Z', 'Z')) ?? 'all rows'
}

export function windowText(result: WindowResult): string {
  const { key, rows, rejected, alarms, columns, singularValues, rank, condition } = result
  const { orthogonality, residual, regression } = result
  const parts = [windowName(result), ...(key ? [forTerminal(key)] : []), `${count(rows)}×${columns.length}`]
  if (singularValues === null || rank === null) parts.push(`failed: ${result.error}`)
  else if (rows > 0)
    parts.push(
      `σ ${sparkline(singularValues, rank)}`,
      `rank ${rank}`,
      `κ ${condition === null ? '∞' : short(condition)}`,
    )
  if (typeof orthogonality === 'number')
    parts.push(`‖QᵀQ−I‖ ${short(orthogonality)}`, `residual ${short(residual ?? null)}`)
  if (rejected > 0) parts.push(`${count(rejected)} rejected`)
  if (alarms) parts.push(count(alarms, 'alarm'))
  const terms = regression?.terms.map((term, j) => `${forTerminal(term)} ${regression.coefficients[j].toPrecision(6)}`)
  const fit = regression ? [`R² ${regression.rSquared?.toFixed(6) ?? '?'}: ${listed(terms ?? [])}`] : []
  return [parts.join('  '), ...fit, ...result.warnings.map((warning) => `! ${forTerminal(warning)}`)].join('\n  ')
}

/** Empty if there is nothing to remark on. */
export function diagnosisText({
  stuck,
  collinear,
  absent = [],
}: Pick<WindowResult, 'stuck' | 'collinear' | 'absent'>): string {
  const groups = collinear.slice(0, NAMES_SHOWN).map((names) => `Nearly dependent: ${listed(names)}.`)
  const unlessEmpty = (what: string, names: string[]): string[] =>
    names.length > 0 ? [`${what}: ${listed(names)}.`] : []
  return [...unlessEmpty('Absent', absent), ...unlessEmpty('Stuck', stuck), ...groups].join(' ')
}

export function deadLetterText(groups: readonly DeadLetterGroup[]): string {
  const lines = groups.flatMap(({ reason, count: rows, columns, samples }) => [
    `${reason}: ${count(rows, 'row')}${columns.length > 0 ? `, in ${listed(columns.map((c) => `${c.column} (${count(c.count)})`))}` : ''}`,
    ...samples.map(
      ({ row, time, key, detail }) =>
        `  row ${row}${key ? ` of ${forTerminal(key)}` : ''}${time ? ` at ${time}` : ''}: ${forTerminal(detail)}`,
    ),
  ])
  return lines.join('\n')
}
