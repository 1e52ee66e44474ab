import { jsonText } from '../input/numbers/json-text'
import type { WindowResult } from '../sinks/window-result'
import { FleetLines, TICK_MS } from './fleet-lines'
import { diagnosisText, windowText } from './format'
import type { Terminal } from './terminal'

/** Prints each window as JSON, or as a line for people with a remark whenever the diagnosis changes. */
export class WindowPrinter {
  private readonly fleet = new FleetLines((window) => this.textOf(window))
  private timer: NodeJS.Timeout | undefined
  private lastDiagnosis = ''

  constructor(
    private readonly terminal: Terminal,
    private readonly json: boolean | undefined,
  ) {}

  readonly print = (window: WindowResult): Promise<void> => {
    if (this.json) return this.terminal.print(jsonText(window))
    if (window.key === undefined) return this.terminal.print(this.textOf(window))
    this.timer ??= setInterval(() => void this.printLines(this.fleet.tick()), TICK_MS).unref()
    return this.printLines(this.fleet.add(window))
  }

  /** Prints the fleet's lines that are still waiting for more devices. */
  end(): Promise<void> {
    clearInterval(this.timer)
    return this.printLines(this.fleet.end())
  }

  private async printLines(lines: readonly string[]): Promise<void> {
    if (lines.length > 0) await this.terminal.print(lines.join('\n'))
  }

  private textOf(window: WindowResult): string {
    const diagnosis = diagnosisText(window)
    const remark = diagnosis && diagnosis !== this.lastDiagnosis ? `\n  ${diagnosis}` : ''
    this.lastDiagnosis = diagnosis
    return windowText(window) + remark
  }
}
