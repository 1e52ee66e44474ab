// Text for people.
import type { SourceColumn } from '../input/fields/table'
import type { DeadLetterGroup } from '../sinks/dead-letters'
import type { WindowResult } from '../sinks/window-result'
import { formatDuration } from '../support/duration'
import { forTerminal } from '../support/text'
import type { Settings } from '../topology/settings'

const BARS = '▁▂▃▄▅▆▇█'
const MAX_BARS = 32
const NAMES_SHOWN = 12

export function count(n: number, noun?: string): string {
  const digits = Math.round(n)
    .toString()
    .replace(/\B(?=(\d{3})+$)/g, ',')
  return noun === undefined ? digits : `${digits} ${noun}${n === 1 ? '' : 's'}`
}

export function listed(names: readonly string[], most = NAMES_SHOWN): string {
  const more = names.length > most ? ` and ${names.length - most} more` : ''
  return names.slice(0, most).map(forTerminal).join(', ') + more
}

/** One sentence, or none if every column is used. */
export function leftOutText(all: readonly SourceColumn[], used: readonly string[]): string[] {
  const names = all
    .filter(({ name }) => !used.includes(name))
    .map(({ name, kind }) => (kind === 'number' ? name : `${name} (${kind})`))
  return names.length > 0 ? [`Left out: ${listed(names)}.`] : []
}

/** The parts that there are. */
export function joined(separator: string, ...parts: (string | false | 0 | null | undefined)[]): string {
  return parts.filter(Boolean).join(separator)
}

/** Such as "3 rejected". */
export function unlessZero(counts: Record<string, number | undefined>): string[] {
  return Object.entries(counts).flatMap(([what, n]) => (n ? `${count(n)} ${what}` : []))
}

/** The method, the matrix and the windows. */
export function settingsText({ algo, refine, rOnly, windowMs, layout: { columns, sampling } }: Settings): string[] {
  const by = sampling?.by.length ? `a matrix for each ${forTerminal(sampling.by.join('/'))}` : 'one device'
  const method = `${algo}${refine ? ' with refinement' : ''}${rOnly ? ', R only' : ''}`
  const windows = windowMs === null ? 'one window' : `${formatDuration(windowMs)} windows`
  return [method, sampling ? by : count(columns.length, 'column'), windows]
}

/** Any text, a count, or nothing. */
type Row = readonly (string | number | null)[]

/** The columns that `head` has, padded to line up. `total` is how many rows there are, if these are only the first. */
export function table(head: Row, rows: readonly Row[], total = rows.length): string {
  const textOf = (cell: Row[number]): string => (typeof cell === 'number' ? count(cell) : forTerminal(cell ?? '-'))
  const cells = [head, ...rows].map((row) => head.map((_, j) => textOf(row[j])))
  const widths = head.map((_, j) => cells.reduce((most, row) => Math.max(most, row[j].length), 0))
  const lines = cells.map((row) => row.map((cell, j) => cell.padEnd(widths[j])).join('  '))
  return lines.join('\n').replace(/ +$/gm, '') + (total > rows.length ? `\nand ${count(total - rows.length)} more` : '')
}

/** The singular values on a log scale from the largest down to the last within the rank. The rest are dots. */
export function sparkline(values: readonly number[], rank: number): string {
  const length = Math.min(values.length, MAX_BARS)
  const span = Math.max(1, Math.log10(values[0] / values[rank - 1]))
  const bars = Array.from({ length }, (_, k) => {
    const i = Math.round((k * (values.length - 1)) / Math.max(1, length - 1))
    return i >= rank ? '·' : BARS[Math.round(7 * (1 - Math.log10(values[0] / values[i]) / span))]
  })
  return bars.join('')
}

export function short(value: number | null): string {
  return value?.toExponential(1).replace('e+', 'e') ?? '?'
}

export function windowName({ window }: Pick<WindowResult, 'window'>): string {
  return (window.end && window.start?.replace('.000Z', 'Z')) ?? 'all rows'
}

export function windowText(result: WindowResult): string {
  const { key, rows, rejected, alarms, columns, singularValues, rank, condition, orthogonality, regression } = result
  const spectrum =
    singularValues === null || rank === null
      ? `failed: ${result.error}`
      : rows && `σ ${sparkline(singularValues, rank)}  rank ${rank}  κ ${condition === null ? '∞' : short(condition)}`
  const errors = orthogonality != null && `‖QᵀQ−I‖ ${short(orthogonality)}  residual ${short(result.residual ?? null)}`
  const parts = [key && forTerminal(key), `${count(rows)}×${columns.length}`, spectrum, errors]
  const line = joined('  ', windowName(result), ...parts, ...unlessZero({ rejected }), alarms && count(alarms, 'alarm'))
  const terms = regression?.terms.map((term, j) => `${term} ${regression.coefficients[j].toPrecision(6)}`)
  const fit = terms && `R² ${regression?.rSquared?.toFixed(6) ?? '?'}: ${listed(terms)}`
  return joined('\n  ', line, fit, ...result.warnings.map((warning) => `! ${forTerminal(warning)}`))
}

/** Empty if there is nothing to remark on. */
export function diagnosisText(window: Pick<WindowResult, 'stuck' | 'collinear' | 'absent'>): string {
  const remark = (what: string, names: string[] = []): string | 0 => names.length && `${what}: ${listed(names)}.`
  const groups = window.collinear.slice(0, NAMES_SHOWN).map((names) => remark('Nearly dependent', names))
  return joined(' ', remark('Absent', window.absent), remark('Stuck', window.stuck), ...groups)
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
