import { once } from 'node:events'
import type { Logger } from '../support/logger'
import { forTerminal } from '../support/text'

const CLEAR_LINE = '\r\x1b[2K'
const PROGRESS_MS = 500

/** Data goes to stdout. Logs go to stderr: as text with a line of progress in a terminal, and else as JSON lines. */
export class Terminal implements Logger {
  readonly interactive = process.stderr.isTTY
  private progress = ''

  constructor(private readonly verbose: boolean) {}

  readonly debug = (message: string): void => (this.verbose ? this.log('debug', message) : undefined)
  readonly info = (message: string): void => this.log('info', message)
  readonly warn = (message: string): void => this.log('warn', message)

  /** Resolves when stdout can take more. Bytes have their own line ends. */
  async print(text: string | Buffer): Promise<void> {
    const { stdout } = process
    const hasRoom = this.underProgress(() => stdout.write(typeof text === 'string' ? `${text}\n` : text))
    if (!hasRoom && stdout.writableNeedDrain && !stdout.destroyed) await once(stdout, 'drain').catch(() => {})
  }

  /** A line for each. */
  async printJson(values: readonly object[]): Promise<void> {
    for (const value of values) await this.print(forTerminal(JSON.stringify(value)))
  }

  /** Keeps a line of progress up to date until the work has ended. */
  withProgress<T>(textOf: () => string, work: Promise<T>): Promise<T> {
    const timer = setInterval(() => this.showProgress(textOf()), PROGRESS_MS).unref()
    return work.finally(() => {
      clearInterval(timer)
      this.showProgress('')
    })
  }

  private showProgress(text: string): void {
    if (!this.interactive) return
    this.progress = text.slice(0, Math.max(20, process.stderr.columns - 1))
    process.stderr.write(CLEAR_LINE + this.progress)
  }

  private log(level: 'debug' | 'info' | 'warn', message: string): void {
    if (this.interactive)
      this.underProgress(() => process.stderr.write(`${level === 'warn' ? 'Warning: ' : ''}${message}\n`))
    else process.stderr.write(`${JSON.stringify({ level, time: new Date().toISOString(), msg: message })}\n`)
  }

  private underProgress(write: () => boolean): boolean {
    if (this.progress) process.stderr.write(CLEAR_LINE)
    const hasRoom = write()
    if (this.progress) process.stderr.write(this.progress)
    return hasRoom
  }
}
