// How a run's windows and incidents are printed as they come.
import { describeIncident } from '../analysis/detection/describe'
import { JsonLines } from '../input/numbers/json-text'
import type { Incident } from '../serde/records/detection'
import type { WindowResult } from '../sinks/window-result'
import { FleetLines, TICK_MS } from './fleet-lines'
import { count, diagnosisText, windowText } from './format'
import type { Terminal } from './terminal'

const WRITE_BYTES = 1 << 16
/** Beyond so many lines with no quiet spell between them, incidents are only counted. */
const LINES_IN_A_BURST = 10
const QUIET_MS = 2000

interface Printer<T> {
  readonly print: (value: T) => Promise<void> | void
  /** Prints what is still waiting. */
  readonly end: () => Promise<void> | void
}

/** The lines of one turn of the event loop share their writes. */
export function jsonPrinter(terminal: Terminal): Printer<object> {
  const lines = new JsonLines()
  let written = Promise.resolve()
  const end = (): Promise<void> => (lines.size > 0 ? (written = terminal.print(lines.take())) : written)
  function print(value: object): Promise<void> {
    if (lines.size === 0) setImmediate(() => void end())
    lines.add(value)
    return lines.size < WRITE_BYTES ? written : end()
  }
  return { print, end }
}

/** A line for people, with a remark whenever the diagnosis changes. */
export function textPrinter(terminal: Terminal): Printer<WindowResult> {
  let lastDiagnosis = ''
  function textOf(window: WindowResult): string {
    const [before, diagnosis] = [lastDiagnosis, (lastDiagnosis = diagnosisText(window))]
    return windowText(window) + (diagnosis && diagnosis !== before ? `\n  ${diagnosis}` : '')
  }
  const fleet = new FleetLines(textOf)
  const printLines = async (lines: string[]): Promise<void> => (lines[0] ? terminal.print(lines.join('\n')) : undefined)
  const timer = setInterval(() => void printLines(fleet.tick()), TICK_MS).unref()
  return {
    print: (window) => printLines(window.key === undefined ? [textOf(window)] : fleet.add(window)),
    end() {
      clearInterval(timer)
      return printLines(fleet.end())
    },
  }
}

/** Shows each incident as it opens and closes. An event that strikes a whole fleet is a few lines, and then a count. */
export function incidentPrinter(write: (line: string) => void): Printer<Incident> {
  let shown = 0
  const unshown = new Map<string, number>()
  function summarize(): void {
    const groups = Array.from(unshown, ([group, n]) => `${count(n)} ${group}`)
    if (groups.length === 0) shown = 0
    else write(`More incidents: ${groups.join(', ')}. tsqr incidents, or incidents.jsonl with --out, lists them all.`)
    unshown.clear()
  }
  let timer: NodeJS.Timeout | undefined
  return {
    print(incident) {
      const change = incident.status === 'open' ? 'opened' : 'closed'
      const group = `${incident.kind} ${change}`
      timer ??= setInterval(summarize, QUIET_MS).unref()
      if (shown++ < LINES_IN_A_BURST) write(`Incident ${change}: ${describeIncident(incident)}`)
      else unshown.set(group, (unshown.get(group) ?? 0) + 1)
    },
    end() {
      clearInterval(timer)
      summarize()
    },
  }
}
