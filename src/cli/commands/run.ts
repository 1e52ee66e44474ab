import { join } from 'node:path'
import { leftOutWarnings } from '../../config/columns'
import { type JobSummary, executeJob } from '../../jobs/run-job'
import type { Session } from '../../jobs/session'
import { systemClock } from '../../support/clock'
import { forTerminal } from '../../support/text'
import type { Command, CommandContext } from '../command'
import { count, joined, leftOutText, settingsText, unlessZero } from '../format'
import { incidentPrinter, jsonPrinter, textPrinter } from '../printers'

export const run: Command = {
  summary: 'factor a topic, a file or the simulator, window by window',
  examples: [
    '--algo direct',
    '--input pumps.csv --time datetime --window 10m --verify',
    '--brokers kafka:9092 --redis redis://cache --topic telemetry --window 10s',
  ],
  stopsCleanly: true,
  run: (context) => execute('run', context),
}

export const replay: Command = {
  summary: "run a job's input again, as a new run, with any setting changed",
  examples: ['--job telemetry --from 2024-03-01 --to 2024-03-08 --window 1m --svd'],
  stopsCleanly: true,
  run: (context) => execute('replay', context),
}

async function execute(command: 'run' | 'replay', context: CommandContext): Promise<number> {
  const { options, terminal, signal, around } = context
  const showsWindows = options.role?.includes('reduce') !== false || options.json || options.verify
  const windows = (options.json ? jsonPrinter : textPrinter)(terminal)
  // With --json, stdout holds windows alone.
  const incidents = incidentPrinter((line) => (options.json ? terminal.info(line) : void terminal.print(line)))
  const summary = await executeJob(command, options, {
    logger: terminal,
    signal,
    onWindow: showsWindows ? windows.print : null,
    onIncident: showsWindows ? incidents.print : undefined,
    async around(session, work) {
      introduce(session, context)
      const startedMs = systemClock.nowMs()
      const printed = (): Promise<JobSummary> =>
        terminal.withProgress(progressOf(session, context), work()).finally(incidents.end).finally(windows.end)
      const summary = await (around?.(session, printed) ?? printed())
      conclude(summary, systemClock.nowMs() - startedMs, session, context)
      return summary
    },
  })
  return summary.failedWindows > 0 && summary.finished ? 1 : 0
}

function introduce({ spec, services, kernels }: Session, { options, terminal }: CommandContext): void {
  const { job, run, origin, replayOf, settings, sourceColumns, choices } = spec.run.manifest
  const { columns, sampling } = settings.layout
  const what = spec.resumed ? 'Resuming run' : replayOf === null ? 'Run' : `Replaying run ${replayOf} as run`
  const rows = origin === 'simulator' ? ', on simulated rows' : ''
  const role = options.role ? ` as ${options.role.join(' and ')}` : ''
  const how = settingsText(settings).join(', ')
  terminal.info(`${what} ${run} of ${job}${role}${rows}: ${how}; ${services.description}; ${kernels.name} kernel.`)
  for (const warning of leftOutWarnings(choices, sourceColumns, columns)) terminal.warn(warning)
  for (const sentence of sampling ? [] : leftOutText(sourceColumns, columns)) terminal.info(sentence)
}

function progressOf({ totals }: Session, { terminal }: CommandContext): () => string {
  // Commits come in bursts, so the rate is taken over the last few seconds.
  let samples = [{ atMs: systemClock.nowMs(), rows: 0 }]
  let warned = false
  return () => {
    const [{ rows, rejected, alarms }, atMs] = [totals, systemClock.nowMs()]
    const isRejecting = rejected > Math.max(rows, 100)
    if (isRejecting && !warned) terminal.warn('Most rows so far are being rejected. tsqr inspect shows why.')
    warned ||= isRejecting
    samples = [...samples.slice(-6), { atMs, rows }]
    const rate = `${count((1000 * (rows - samples[0].rows)) / (atMs - samples[0].atMs))} rows/s`
    return joined(' · ', count(rows, 'row'), rate, ...unlessZero({ rejected }), alarms && count(alarms, 'alarm'))
  }
}

function conclude(summary: JobSummary, elapsedMs: number, { spec }: Session, context: CommandContext): void {
  const { options, terminal, program } = context
  const { job, run, driver, finished, rows, windows, devices, late, failedWindows: failed, rejected, skipped } = summary
  const { origin, resumable, replayOf } = spec.run.manifest
  const counts = [
    count(rows, 'row'),
    count(windows, 'window') + (devices === undefined ? '' : ` of ${count(devices, 'device')}`),
    ...unlessZero({ late, failed, rejected, skipped }),
    spec.run.channels.includes('scores') && count(summary.alarms, 'alarm'),
    summary.incidents !== undefined && count(summary.incidents, 'incident'),
  ]
  const took = `${(elapsedMs / 1000).toFixed(1)} s`
  terminal.info(`${finished ? 'Done' : 'Stopped'} after ${took}: ${joined(', ', ...counts)}.`)
  const windowsLeft = options.keepOpen
    ? 'The open windows stay open for the next resume.'
    : "The windows that were open at the topic's end are closed, so later rows for them will be late. --keep-open leaves them open."
  if (resumable) terminal.info(finished ? windowsLeft : 'The same command goes on from here.')
  const name = 'dead-letters.jsonl'
  const file = options.out ? forTerminal(join(options.out, name)) : `${name}, which a run with --out DIR writes`
  const letters = driver === 'kafka' ? `${program} dead-letters --job ${job} --run ${run}` : file
  if (rejected > 0) terminal.info(`For the rejected rows, see ${letters}`)
  if (origin !== 'simulator' || replayOf !== null || !finished) return
  const steps = [
    ['run --follow', 'keep it going, with a live dashboard'],
    ['run --input data.csv --verify', 'factor a file of your own'],
    ...(driver === 'kafka' ? [[`replay --job ${job} --standardize`, 'the same rows again, as a PCA']] : []),
    ['run --help', 'your own topic and cluster, and the rest'],
  ]
  terminal.info(`Next, try:${steps.map(([command, why]) => `\n  ${program} ${command.padEnd(32)} # ${why}`).join('')}`)
}
