import { leftOutWarnings } from '../../config/columns'
import { join } from 'node:path'
import { type JobSummary, executeJob } from '../../jobs/run-job'
import type { Session } from '../../jobs/session'
import { formatDuration } from '../../support/duration'
import { forTerminal } from '../../support/text'
import type { Command, CommandContext } from '../command'
import { count, leftOutText } from '../format'
import { IncidentPrinter } from '../incident-printer'
import type { Terminal } from '../terminal'
import { WindowPrinter } from '../window-printer'

/** Wraps a session's work in whatever shows it over HTTP or in a report. */
export type Monitor = (
  session: Session,
  context: CommandContext,
  work: () => Promise<JobSummary>,
) => Promise<JobSummary>

const PROGRESS_MS = 500

export function runCommand(monitor: Monitor): Command {
  return {
    name: 'run',
    summary: 'factor a topic, a file or the simulator, window by window',
    examples: [
      '--algo direct',
      '--input pumps.csv --time datetime --window 10m --verify',
      '--brokers kafka:9092 --redis redis://cache --topic telemetry --window 10s',
    ],
    stopsCleanly: true,
    run: (context) => execute('run', context, monitor),
  }
}

export function replayCommand(monitor: Monitor): Command {
  return {
    name: 'replay',
    summary: "run a job's input again, as a new run, with any setting changed",
    examples: ['--job telemetry --from 2024-03-01 --to 2024-03-08 --window 1m --svd'],
    stopsCleanly: true,
    run: (context) => execute('replay', context, monitor),
  }
}

async function execute(command: 'run' | 'replay', context: CommandContext, monitor: Monitor): Promise<number> {
  const { options, terminal, signal } = context
  const showsWindows = options.role?.includes('reduce') !== false || options.json || options.verify
  const windows = new WindowPrinter(terminal, options.json)
  // With --json, stdout holds windows alone.
  const incidents = new IncidentPrinter((line) => (options.json ? terminal.info(line) : void terminal.print(line)))
  const endPrinting = (): Promise<void> => {
    incidents.end()
    return windows.end()
  }
  const summary = await executeJob(command, options, {
    logger: terminal,
    signal,
    onWindow: showsWindows ? windows.print : null,
    onIncident: showsWindows ? incidents.print : undefined,
    async around(session, work) {
      introduce(session, context)
      const startedMs = Date.now()
      const summary = await monitor(session, context, () => withProgress(session, terminal, work).finally(endPrinting))
      conclude(summary, Date.now() - startedMs, session, context)
      return summary
    },
  })
  return summary.failedWindows > 0 && summary.finished ? 1 : 0
}

function introduce({ spec, services, kernelName }: Session, { options, terminal }: CommandContext): void {
  const { job, run, origin, replayOf, settings, sourceColumns, choices } = spec.run.manifest
  const { columns, sampling } = settings.layout
  const matrix = sampling?.by.length
    ? `a matrix for each ${forTerminal(sampling.by.join('/'))}`
    : sampling
      ? 'one device'
      : count(columns.length, 'column')
  const what = spec.resumed ? 'Resuming run' : replayOf === null ? 'Run' : `Replaying run ${replayOf} as run`
  const method = `${settings.algo}${settings.refine ? ' with refinement' : ''}${settings.rOnly ? ', R only' : ''}`
  const windows = settings.windowMs === null ? 'one window' : `${formatDuration(settings.windowMs)} windows`
  const rows = origin === 'simulator' ? ', on simulated rows' : ''
  const role = options.role ? ` as ${options.role.join(' and ')}` : ''
  terminal.info(
    `${what} ${run} of ${job}${role}${rows}: ${method}, ${matrix}, ${windows}; ${services.description}; ${kernelName} kernel.`,
  )
  for (const warning of leftOutWarnings(choices, sourceColumns, columns)) terminal.warn(warning)
  if (sampling) return
  for (const sentence of leftOutText(sourceColumns, columns)) terminal.info(sentence)
}

async function withProgress<T>(
  { counts: { totals } }: Session,
  terminal: Terminal,
  work: () => Promise<T>,
): Promise<T> {
  // Commits come in bursts, so the rate is taken over the last few seconds.
  const samples = [{ atMs: Date.now(), rows: 0 }]
  let warned = false
  const timer = setInterval(() => {
    samples.push({ atMs: Date.now(), rows: totals.rows })
    const [oldest] = samples.length > 6 ? samples.splice(0, 1) : samples
    const rate = (1000 * (totals.rows - oldest.rows)) / (Date.now() - oldest.atMs)
    const extras = [
      totals.rejected > 0 && `${count(totals.rejected)} rejected`,
      totals.alarms > 0 && count(totals.alarms, 'alarm'),
    ]
    terminal.showProgress([count(totals.rows, 'row'), `${count(rate)} rows/s`, ...extras.filter(Boolean)].join(' · '))
    if (warned || totals.rejected <= Math.max(totals.rows, 100)) return
    warned = true
    terminal.warn('Most rows so far are being rejected. tsqr inspect shows why.')
  }, PROGRESS_MS)
  try {
    return await work()
  } finally {
    clearInterval(timer)
    terminal.showProgress('')
  }
}

function conclude(
  summary: JobSummary,
  elapsedMs: number,
  { spec }: Session,
  { options, terminal, program }: CommandContext,
): void {
  const { job, run, driver, finished, rows, windows, failedWindows, rejected, skipped, alarms } = summary
  const { origin, resumable, replayOf } = spec.run.manifest
  const counts = [
    count(rows, 'row'),
    count(windows, 'window') + (summary.devices === undefined ? '' : ` of ${count(summary.devices, 'device')}`),
    summary.late > 0 && `${count(summary.late)} late`,
    failedWindows > 0 && `${count(failedWindows)} failed`,
    rejected > 0 && `${count(rejected)} rejected`,
    skipped > 0 && `${count(skipped)} skipped`,
    spec.run.channels.includes('scores') && count(alarms, 'alarm'),
    summary.incidents !== undefined && count(summary.incidents, 'incident'),
  ]
  terminal.info(
    `${finished ? 'Done' : 'Stopped'} after ${(elapsedMs / 1000).toFixed(1)} s: ${counts.filter(Boolean).join(', ')}.`,
  )
  if (resumable && !finished) terminal.info('The same command goes on from here.')
  if (resumable && finished && options.keepOpen) terminal.info('The open windows stay open for the next resume.')
  if (resumable && finished && !options.keepOpen) {
    terminal.info(
      "The windows that were open at the topic's end are closed, so later rows for them will be late. --keep-open leaves them open.",
    )
  }
  if (rejected > 0) {
    const file =
      options.out === undefined
        ? 'dead-letters.jsonl, which a run with --out DIR writes'
        : forTerminal(join(options.out, 'dead-letters.jsonl'))
    const how = driver === 'kafka' ? `${program} dead-letters --job ${job} --run ${run}` : file
    terminal.info(`For the rejected rows, see ${how}`)
  }
  if (origin === 'simulator' && replayOf === null && finished)
    terminal.info(nextSteps(program, driver === 'kafka' ? job : null))
}

function nextSteps(program: string, job: string | null): string {
  const steps = [
    ['run --follow', 'keep it going, with a live dashboard'],
    ['run --input data.csv --verify', 'factor a file of your own'],
    ...(job === null ? [] : [[`replay --job ${job} --standardize`, 'the same rows again, as a PCA']]),
    ['run --help', 'your own topic and cluster, and the rest'],
  ]
  return ['Next, try:', ...steps.map(([command, purpose]) => `  ${program} ${command.padEnd(32)} # ${purpose}`)].join(
    '\n',
  )
}
