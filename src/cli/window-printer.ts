import { JsonLines } from '../input/numbers/json-text'
import type { WindowResult } from '../sinks/window-result'
import { FleetLines, TICK_MS } from './fleet-lines'
import { diagnosisText, windowText } from './format'
import type { Terminal } from './terminal'

const WRITE_BYTES = 1 << 16

export interface Printer<T> {
  readonly print: (value: T) => Promise<void> | void
  /** Prints what is still waiting. */
  readonly end: () => Promise<void>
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
